// All maps of the page. They share a view and a chosen place, which a search or a table can name.
const FOLLOW_MS = 250; // after the last move of the map that leads
const MAX_FOUND = 8;
const AROUND = 0.25; // of a place's own extent, shown on each side of it
const LEAST_SHOWN = 0.004; // of the whole, around a place without any extent

const folded = (text) => (text ?? "").normalize("NFD").replace(/\p{M}/gu, "").toLowerCase().trim();

class Atlas {
  constructor(data) {
    Object.assign(this, { data, sections: [], chosen: null });
    this.anchors = data.districts && this.districtAnchors();
  }

  async start() {
    for (const root of document.querySelectorAll(".map")) {
      const section = new Section(root, this);
      await section.start();
      this.sections.push(section);
      root.querySelector("form") && this.addSearch(root.querySelector("form"), section);
    }
    document.addEventListener("click", (event) => {
      const link = event.target.closest("a[data-place]");
      if (!link) return;
      event.preventDefault();
      const [kind, number] = link.dataset.place.split(" "), index = Number(number);
      const section = this.sections.find((each) => each.kind === (kind === "district" ? kind : "plan"));
      this.visit(kind === "district" ? { kind, index } : { kind: "center", ...this.listed(kind, index) }, section);
      section.root.scrollIntoView();
      section.panels.at(-1).frame.focus({ preventScroll: true });
    });
    for (const { root } of this.sections) root.classList.add("ready");
  }

  // A table numbers the closed sites among themselves.
  listed(kind, index) {
    if (kind === "center") return { plan: 0, index };
    const { kept } = this.data.plans[1].centers;
    return { plan: 1, index: Array.from(kept.keys()).filter((i) => kept[i] < 0)[index] };
  }

  follow(leader) {
    clearTimeout(this.timer);
    this.timer = setTimeout(() => this.sections.forEach((each) => each !== leader && each.show(leader.asked)), FOLLOW_MS);
  }

  choose(place, side = 0) {
    this.chosen = place;
    for (const section of this.sections) {
      section.tell(place, this.data.plans[side]);
      section.draw();
    }
  }

  // Chooses a place, and brings it into the middle with all that belongs to it.
  visit(place, section) {
    this.choose(place);
    const { points, plans, whole } = this.data, { x, y, box } = this.locate(place), { labels, centers } = plans[0];
    if (!Number.isFinite(x + y)) return;
    let others = box ? [box.slice(0, 2), box.slice(2)] : [];
    if (place.kind === "center") others = this.pointsOf(this.catchment(place.plan)).map((i) => [points.x[i], points.y[i]]);
    if (place.kind === "point") others = [[centers.x[labels[place.index]], centers.y[labels[place.index]]]];
    const [across, up] = [x, y].map((middle, axis) => {
      const least = Math.min(LEAST_SHOWN * (whole[axis + 2] - whole[axis]), this.data.radius ? 1 : Infinity);
      return (1 + AROUND) * others.reduce((most, other) => Math.max(most, Math.abs(other[axis] - middle) || 0), least);
    });
    section.lead([x - across, y - up, x + across, y + up]);
  }

  locate({ kind, plan, index }) {
    const places = { point: this.data.points, district: this.anchors }[kind] ?? this.data.plans[plan].centers;
    return { x: places.x[index], y: places.y[index], box: places.boxes?.[index] };
  }

  // Whom the chosen center serves in one of the plans, or in its own if that one lacks it.
  catchment(side) {
    if (this.chosen?.kind !== "center") return null;
    const { plans } = this.data, { plan, index } = this.chosen, { kept } = plans.at(-1).centers;
    const same = plan === side ? index : plan ? kept[index] : kept.indexOf(index);
    const [labels, center] = same < 0 ? [plans[plan].labels, index] : [plans[side].labels, same];
    return { holds: (i) => labels[i] === center, hub: this.locate(this.chosen) };
  }

  pointsOf({ holds }) {
    return Array.from(this.data.points.x.keys()).filter(holds);
  }

  // Each district's extent, and a place in it for its name.
  districtAnchors() {
    const { points, districts, layers } = this.data, count = districts.names.length;
    const boxes = Array.from({ length: count }, () => [Infinity, Infinity, -Infinity, -Infinity]);
    const widen = (district, own) => boxes[district]?.forEach((end, i, box) => (box[i] = (i < 2 ? Math.min : Math.max)(end, own[i])));
    points.districts?.forEach((district, i) => widen(district, [points.x[i], points.y[i], points.x[i], points.y[i]]));
    points.areas?.owners.forEach((i, ring) => widen(points.districts[i], points.areas.rings[ring].box));
    districts.owners?.forEach((district, ring) => widen(district, layers.borders.rings[ring].box));
    const [x, y] = [0, 1].map((axis) => boxes.map((box) => (box[axis] + box[axis + 2]) / 2));
    const anchors = { x: [...x], y: [...y], boxes }, least = new Float64Array(count).fill(Infinity);
    points.districts?.forEach((district, i) => {
      const gap = Math.hypot(points.x[i] - x[district], points.y[i] - y[district]);
      if (gap < least[district]) [least[district], anchors.x[district], anchors.y[district]] = [gap, points.x[i], points.y[i]];
    });
    return anchors;
  }

  addSearch(form, section) {
    const input = form.querySelector("input"), list = form.querySelector(".found");
    const offer = () => {
      const found = this.find(input.value);
      list.replaceChildren(...found.map((place) => {
        const button = element("button", `${describe(this.data, this.data.plans[0], place)[0]}${place.kind === "center" ? ", a center" : ""}`);
        button.type = "button";
        button.addEventListener("mousedown", (event) => event.preventDefault()); // or Safari would close the list first
        button.addEventListener("click", () => {
          this.visit(place, section);
          section.panels.at(-1).frame.focus();
        });
        return button;
      }));
      if (!found.length && input.value.trim()) element("p", "Nothing on the map has that name or id.", list);
    };
    input.addEventListener("input", offer);
    form.addEventListener("submit", (event) => {
      event.preventDefault();
      offer();
      list.querySelector("button")?.click();
    });
  }

  // Whole matches come first, then beginnings, then the rest; each time centers before points.
  find(text) {
    const wanted = folded(text), ranks = [[], [], []];
    this.register ??= this.buildRegister();
    for (const { place, columns, isListed } of wanted ? this.register : []) {
      for (let index = 0; index < columns[0].length; index++) {
        let rank = 3;
        for (const { [index]: own } of columns) {
          if (own.includes(wanted)) rank = Math.min(rank, own === wanted ? 0 : own.startsWith(wanted) ? 1 : 2);
        }
        if (ranks[rank]?.length < MAX_FOUND && isListed(index)) ranks[rank].push({ ...place, index });
      }
    }
    return ranks.flat().slice(0, MAX_FOUND);
  }

  buildRegister() {
    const { plans, districts, points } = this.data;
    const entry = (place, columns, isListed = () => true) => ({ place, columns: columns.filter(Boolean).map((each) => each.map(folded)), isListed });
    return [
      ...plans.map(({ centers }, plan) => entry({ kind: "center", plan }, [centers.ids, centers.names], (i) => !plan || centers.kept[i] < 0)),
      entry({ kind: "district" }, [districts?.names]),
      entry({ kind: "point" }, [points.ids, points.names]),
    ].filter(({ columns }) => columns.length);
  }
}

(async () => new Atlas(await unpack(document.getElementById("map-data").textContent)).start())();
