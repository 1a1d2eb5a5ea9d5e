// Panels that move together, under one set of controls. Users' text is only ever set as text.
const ZOOM = 1.8;
const WIDEST = 3; // times the whole
const STEP = 0.15, FINE_STEP = 0.02; // of the view, by an arrow key without and with Shift
const NEAR_MIDDLE = 40; // pixels
const MAX_UNSEEN = 3; // centers that the legend names
const ARROWS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowDown: [0, -1], ArrowUp: [0, 1] };

function element(tag, text = "", parent = null) {
  const made = Object.assign(document.createElement(tag), { textContent: text });
  parent?.append(made);
  return made;
}

class Section {
  constructor(root, atlas) {
    const { data } = atlas, { kind } = root.dataset, { demand, areas } = data.points;
    Object.assign(this, { root, atlas, data, kind, panels: [], turn: -1 });
    this.colourings = kind === "district" ? data.districts.colourings : data.colourings;
    this.key = { plan: data.opensOn, change: "change", district: "cost" }[kind];
    this.hasArea = new Uint8Array(demand.length);
    areas?.owners.forEach((i) => (this.hasArea[i] = 1));
    this.showGroup(-1);
  }

  async start() {
    for (const frame of this.root.querySelectorAll(".frame")) {
      const views = await Bokeh.embed.embed_item(this.data.figures.pop(), frame.querySelector(".plot"));
      const [plotView] = views.roots;
      await plotView.ready;
      this.panels.push(new Panel(this, frame, plotView));
    }
    for (const panel of this.panels) {
      panel.frame.addEventListener("keydown", (event) => this.press(panel, event));
      panel.frame.addEventListener("wheel", (event) => this.scroll(event), { capture: true, passive: false });
      const { x_range, y_range, properties } = panel.plot;
      for (const range of [x_range, y_range]) range.change.connect(() => this.follow(panel));
      for (const size of [properties.inner_width, properties.inner_height]) size.change.connect(() => this.refit());
    }
    this.addControls();
    this.show(this.data.home);
    this.draw();
  }

  addControls() {
    const { points, home, whole } = this.data, { colourings } = this, find = (name) => this.root.querySelector(name);
    const offer = (select, options, chosen, act) => {
      for (const [value, text] of options) element("option", text, select).value = value;
      Object.assign(select, { value: chosen }).parentElement.hidden = options.length < 2;
      select.addEventListener("change", () => (act(select.value), this.draw()));
    };
    const keys = Object.keys(colourings).filter((key) => this.kind === "district" || (key === "change") === (this.kind === "change"));
    offer(find(".colouring"), keys.map((key) => [key, colourings[key].title]), this.key, (key) => (this.key = key));
    const groups = (this.kind === "district" ? [] : (points.groups?.order ?? [])).map((j) => [j, points.groups.names[j]]);
    offer(find(".group"), [[-1, "everyone"], ...groups], -1, (group) => this.showGroup(Number(group)));
    const actions = { in: () => this.zoom(1 / ZOOM), out: () => this.zoom(ZOOM), home: () => this.lead(home), whole: () => this.lead(whole) };
    for (const [name, act] of Object.entries(actions)) find(`.${name}`).addEventListener("click", act);
    find(".readout button").addEventListener("click", () => this.atlas.choose(null));
    find(".whole").hidden = home.join() === whole.join();
  }

  // One group's points and its demand at each, or with -1 everyone's.
  showGroup(group) {
    const { demand, groups } = this.data.points;
    this.weights = demand.slice();
    this.isShown = new Uint8Array(demand.length).fill(group < 0);
    for (let i = 0; group >= 0 && i < demand.length; i++) {
      for (let j = groups.starts[i]; j < groups.starts[i + 1]; j++) {
        if (groups.members[j] !== group) continue;
        this.isShown[i] = 1;
        this.weights[i] *= groups.percents[j] / 100;
      }
    }
  }

  show(box) {
    const { inner_width: width, inner_height: height } = this.panels[0].plot;
    if (!width || !height) return;
    let [across, up] = [box[2] - box[0], box[3] - box[1]];
    if (this.data.isToScale) [across, up] = [Math.max(across, (up * width) / height), Math.max(up, (across * height) / width)];
    const [x, y] = [(box[0] + box[2]) / 2, (box[1] + box[3]) / 2];
    this.move([x - across / 2, y - up / 2, x + across / 2, y + up / 2], null);
    this.asked = box;
  }

  refit() {
    this.show(this.asked);
  }

  // As `show`, and the other maps follow.
  lead(box) {
    this.show(box);
    this.atlas.follow(this);
  }

  // Where nobody lives near the middle, the nearest who do become the middle.
  zoom(factor) {
    const view = new View(this.panels[0].plot), { points } = this.data;
    let [x, y] = view.middle;
    if (factor > 1 && this.isWidest(view)) return;
    if (factor < 1) {
      const i = view.nearest(points, x, y, Infinity, (i) => this.isShown[i]);
      const isFar = Math.hypot((points.x[i] - x) / view.dx, (points.y[i] - y) / view.dy) > NEAR_MIDDLE;
      if (isFar && !this.panels[0].pick(x, y, REACH)) [x, y] = [points.x[i], points.y[i]];
    }
    this.lead(view.boxAround(x, y, factor));
  }

  isWidest({ left, bottom, right, top }) {
    const { whole } = this.data;
    return Math.min((right - left) / (whole[2] - whole[0]), (top - bottom) / (whole[3] - whole[1])) * ZOOM > WIDEST;
  }

  // A plain wheel belongs to the page. A pinch on a touchpad comes as a wheel with Ctrl.
  scroll(event) {
    if (!event.ctrlKey && !event.metaKey) return event.stopPropagation();
    event.preventDefault();
    if (event.deltaY > 0 && this.isWidest(new View(this.panels[0].plot))) event.stopPropagation();
  }

  press(panel, event) {
    if (event.ctrlKey || event.metaKey || event.altKey) return;
    const view = new View(panel.plot), [x, y] = view.middle, { key } = event, { atlas } = this;
    const inMiddle = () => panel.pick(...new View(panel.plot).middle, Infinity);
    const turn = { n: 1, p: -1 }[key.toLowerCase()], zoom = { "+": 1 / ZOOM, "=": 1 / ZOOM, "-": ZOOM }[key];
    if (key in ARROWS) {
      const step = event.shiftKey ? FINE_STEP : STEP, [across, up] = ARROWS[key];
      this.lead(view.boxAround(x + across * step * (view.right - view.left), y + up * step * (view.top - view.bottom), 1));
    } else if (zoom) this.zoom(zoom);
    else if (key === "Home") this.lead(this.data.home);
    else if (key === "Enter") atlas.choose(inMiddle(), panel.side);
    else if (key === "Escape") atlas.choose(null);
    else if (turn) atlas.visit(this.next(panel, turn), this);
    else return;
    event.preventDefault();
    if (key in ARROWS || zoom || key === "Home") this.tell(inMiddle(), panel.plan, "Nearest to the middle: ");
  }

  // Centers go in the order of their tables, and districts from the worst off.
  next(panel, turn) {
    const isDistrict = this.kind === "district", { order } = panel.plan.centers;
    const count = isDistrict ? this.data.districts.names.length : order.length;
    this.turn = (Math.max(this.turn + turn, -1) + count) % count;
    return isDistrict ? { kind: "district", index: this.turn } : { kind: "center", plan: panel.side, index: order[this.turn] };
  }

  // Below the map, where a screen reader hears it and a phone has room.
  tell(place, plan, opening = "") {
    const [name, ...lines] = place ? describe(this.data, plan, place) : [], said = this.root.querySelector(".readout p");
    said.replaceChildren(...(place ? [opening, element("strong", name), ` · ${lines.join(" · ")}`] : []));
    said.nextElementSibling.hidden = !this.atlas.chosen;
  }

  follow(leader) {
    if (this.isMoving) return;
    const { left, bottom, right, top } = new View(leader.plot);
    this.move((this.asked = [left, bottom, right, top]), leader);
    this.atlas.follow(this);
  }

  move([left, bottom, right, top], leader) {
    this.isMoving = true;
    for (const { plot } of this.panels.filter((panel) => panel !== leader)) {
      plot.x_range.setv({ start: left, end: right });
      plot.y_range.setv({ start: bottom, end: top });
    }
    this.isMoving = false;
    this.timer ??= setTimeout(() => this.draw(), REDRAW_MS);
  }

  draw() {
    clearTimeout(this.timer);
    this.timer = null;
    for (const panel of this.panels) if (panel.plot.inner_width && panel.plot.inner_height) panel.draw();
    this.writeLegend();
  }

  writeLegend() {
    const { title, colours, labels, note } = this.colourings[this.key], legend = this.root.querySelector(".legend");
    const { value, selectedOptions } = this.root.querySelector(".group");
    legend.replaceChildren();
    if (this.kind === "district") element("span", `${title}:`, legend);
    labels.forEach((label, i) => {
      const entry = element("span", "", legend);
      element("i", "", entry).style.background = colours[i];
      entry.append(label);
    });
    if (note) element("span", note, legend);
    const { plot, plan, hasCoast, isCrowded } = this.panels.at(-1), view = new View(plot), { x, y, names } = plan.centers;
    const unseen = names.filter((_, i) => x[i] < view.left || x[i] > view.right || y[i] < view.bottom || y[i] > view.top);
    if (unseen.length && this.kind === "plan") element("span", `Not in view: ${unseen.length > MAX_UNSEEN ? `${unseen.length.toLocaleString("en")} centers` : unseen.join(", ")}.`, legend);
    if (isCrowded) element("span", "Zoom in to see all centers.", legend);
    if (value >= 0) element("span", `Only the ${this.data.people} of ${selectedOptions[0].text}.`, legend);
    if (this.data.radius && !hasCoast) element("span", "At this scale, land and water are not told apart.", legend);
  }
}
