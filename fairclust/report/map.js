// The maps of the page: their controls, legends and tips. Users' text is only ever set as text.
const REDRAW_MS = 120;
const REACH = 12; // pixels within which the pointer picks a point
const ZOOM = 1.8;
const MAX_TIP_GROUPS = 6;
const MAX_UNSEEN = 3; // centers that the legend names
const MAX_NAMED = 150, MAX_NEW_NAMED = 30; // centers in view, up to which some get their names
// These outlines are good to about a kilometre, so in a town they would put people in the water.
const COARSE = new Set(["land", "lakes", "islands", "states", "countries"]), LEAST_COAST_KM = 0.07; // of a pixel
const MARKERS = [ // for at most so many centers in view
  { most: 100, size: 13, width: 1.6, hasDot: true },
  { most: 400, size: 8, width: 1.4, hasDot: true },
  { most: 1500, size: 4.5, width: 1 },
  { most: 6000, size: 3, width: 0.6 },
  { most: Infinity, size: 2, width: 0.4 },
];

function element(tag, text = "", parent = null) {
  const made = Object.assign(document.createElement(tag), { textContent: text });
  parent?.append(made);
  return made;
}

const inDigits = (value, digits) => value.toLocaleString("en", { maximumSignificantDigits: digits });

// One plan on one plot.
class Panel {
  constructor(section, frame, plotView) {
    Object.assign(this, { section, frame, plotView, data: section.data, plot: plotView.model });
    this.plan = this.data.plans[frame.dataset.plan];
    this.tip = frame.querySelector(".tip");
    this.ImageType = this.layer("raster").data.image[0].constructor;
    frame.addEventListener("pointermove", (event) => this.hover(event.buttons ? null : event));
    frame.addEventListener("click", (event) => this.hover(event));
    frame.addEventListener("pointerleave", () => this.hover(null));
    plotView.repainted.connect(() => {
      clearTimeout(this.timer);
      this.timer = setTimeout(() => this.copyForPrint(), REDRAW_MS);
    });
  }

  layer(name) {
    return this.plot.document.get_model_by_name(name);
  }

  fill(name, data) {
    const source = this.layer(name), columns = Object.keys(source.data);
    if (data || source.data[columns[0]].length) source.data = data ?? Object.fromEntries(columns.map((key) => [key, []]));
  }

  draw() {
    const view = new View(this.plot), { points, layers, colourings, radius } = this.data;
    const { key, weights, isChosen, hasArea } = this.section, { colours } = colourings[key], codes = this.plan.codes[key];
    const colourOf = (i) => colours[codes[i]], seen = [];
    for (let i = 0; i < codes.length; i++) {
      if (isChosen[i] && view.holds(points.x[i], points.y[i])) seen.push(i);
    }
    const km = radius && view.dx / Math.cosh((view.bottom + view.top) / 2 / radius); // of a pixel
    const isTown = radius && km < LEAST_COAST_KM;
    for (const [name, layer] of Object.entries(layers)) this.fill(name, isTown && COARSE.has(name) ? null : outlineLayer(layer, view));
    if (radius) this.plot.background_fill_color = this.data.grounds[isTown ? "land" : "water"];
    this.fill("areas", points.areas && areaLayer(points.areas, view, (i) => (isChosen[i] ? colourOf(i) : "#e6e6e6")));
    const dots = seen.filter((i) => !hasArea[i]), isMany = dots.length > MAX_DOTS;
    this.fill("raster", isMany ? rasterLayer(points, dots, codes, colours, view, this.ImageType) : null);
    this.fill("dots", isMany ? null : dotLayer(points, dots, weights, view, colourOf));

    const { centers } = this.plan, open = view.among(centers), markers = this.markers(view, open);
    const lettering = new Lettering(view, markers), added = open.filter((i) => !centers.isFixed[i]);
    // Among many centers, names would hide the map and tell nothing.
    const areFew = open.length <= MAX_NAMED && (!added.length || open.length - added.length <= MAX_NEW_NAMED);
    const named = new Set(areFew ? open : added.length <= MAX_NEW_NAMED || open.length <= MAX_NAMED ? added : []);
    this.fill("centers", markers);
    this.fill("names", lettering.layer(centers.order.filter((i) => named.has(i)), centers, "bold 12px sans-serif", 9, MAX_NAMES));
    if (points.names) {
      const taken = new Set(centers.names), isOther = (i) => points.names[i] && !taken.has(points.names[i]);
      const largest = this.section.byDemand.filter((i) => isChosen[i] && view.holds(points.x[i], points.y[i]) && isOther(i));
      this.fill("places", lettering.layer(largest.slice(0, 200), points, "11px sans-serif", 4, MAX_PLACES));
    }
    if (radius) this.drawScale(view, km);
  }

  // Centers shrink as they get many. New ones lie on top, and shrink only by their own number.
  markers(view, open) {
    const layer = { x: [], y: [], size: [], width: [], colour: [], marker: [] }, { key } = this.section, own = this.plan.centers;
    const add = ({ x, y }, chosen, count, colourOf, shape) => {
      const { size, width, hasDot } = MARKERS.find(({ most }) => count <= most);
      const marker = hasDot && shape !== "x" ? `${shape}_dot` : shape;
      for (const i of chosen) {
        for (const [name, value] of Object.entries({ x: x[i], y: y[i], size, width, colour: colourOf(i), marker })) layer[name].push(value);
      }
    };
    if (key === "change") {
      const before = this.data.plans[1].centers, closed = view.among(before).filter((i) => before.isClosed[i]);
      add(before, closed, closed.length, () => "white", "x");
    }
    const tint = (i) => (key === "center" ? this.data.tints[own.tints[i]] : "white");
    const added = open.filter((i) => !own.isFixed[i]);
    add(own, open.filter((i) => own.isFixed[i]), open.length, tint, "square");
    add(own, added, added.length, tint, "circle");
    return layer;
  }

  drawScale(view, km) {
    const power = 10 ** Math.floor(Math.log10(120 * km));
    const length = power * [5, 2, 1].find((step) => step * power <= 120 * km);
    const scale = this.frame.querySelector(".scale");
    scale.textContent = `${inDigits(length, 1)} km`;
    scale.style.width = `${(100 * length) / km / view.width}%`;
  }

  hover(event) {
    const found = event && this.pick(event), { tip } = this;
    const identity = found ? found.lines.join() : "";
    if (identity !== this.hovered) {
      this.hovered = identity;
      tip.replaceChildren(...(found?.lines ?? []).map((line, i) => element(i ? "div" : "strong", line)));
      this.fill("trip", found?.trip);
    }
    tip.hidden = !found;
    if (!found) return;
    const { left, top, width, height } = this.frame.getBoundingClientRect(), [x, y] = [event.clientX - left, event.clientY - top];
    tip.style.left = `${Math.max(0, x + 14 + tip.offsetWidth > width ? x - 14 - tip.offsetWidth : x + 14)}px`;
    tip.style.top = `${Math.max(0, Math.min(y + 14, height - tip.offsetHeight))}px`;
  }

  pick({ clientX, clientY }) {
    const view = new View(this.plot), corner = this.plotView.el.getBoundingClientRect(), { bbox } = this.plotView.frame;
    const x = view.left + (clientX - corner.left - bbox.left) * view.dx, y = view.top - (clientY - corner.top - bbox.top) * view.dy;
    const nearest = (places, reach, isChosen) => {
      let best = -1, least = reach ** 2;
      for (let i = 0; i < places.x.length; i++) {
        const square = ((places.x[i] - x) / view.dx) ** 2 + ((places.y[i] - y) / view.dy) ** 2;
        if (square < least && (!isChosen || isChosen[i])) [best, least] = [i, square];
      }
      return best;
    };
    const { points } = this.data, { centers, labels } = this.plan, center = nearest(centers, REACH / 2);
    if (center >= 0) {
      const kind = centers.isFixed[center] ? "a center that was open already" : "a center";
      return { lines: [centers.names[center], kind, ...(centers.facts[center] ?? [])] };
    }
    const area = points.areas ? areaAt(points.areas, x, y) : -1;
    const i = area >= 0 ? area : nearest(points, REACH, this.section.isChosen);
    if (i < 0) return null;
    const trip = { x0: [points.x[i]], y0: [points.y[i]], x1: [centers.x[labels[i]]], y1: [centers.y[labels[i]]] };
    return { lines: (points.ids ? describe : describeCell)(this.data, this.plan, i), trip: labels[i] < 0 ? null : trip };
  }

  // Bokeh's canvas is laid out for the screen, and would be cut off on paper. A copy that is made
  // only when printing starts comes out too small in Chromium.
  copyForPrint() {
    const from = this.plotView.canvas_view.primary.canvas, to = this.frame.querySelector("canvas");
    Object.assign(to, { width: from.width, height: from.height }).getContext("2d").drawImage(from, 0, 0);
  }
}

function areaAt({ rings, owners }, x, y) {
  const around = new Set();
  rings.forEach(({ xs, ys, box }, ring) => {
    if (x < box[0] || y < box[1] || x > box[2] || y > box[3]) return;
    for (let i = 1; i < xs.length; i++) {
      const isCrossed = ys[i] > y !== ys[i - 1] > y && x < xs[i] + ((xs[i - 1] - xs[i]) * (y - ys[i])) / (ys[i - 1] - ys[i]);
      if (isCrossed && !around.delete(owners[ring])) around.add(owners[ring]);
    }
  });
  return [...around].at(-1) ?? -1;
}

function describe({ points, plans, unit, before }, plan, i) {
  const length = (trip) => (Number.isFinite(trip) ? `${inDigits(trip, 3)} ${unit}`.trim() : "no route");
  const goes = ({ labels, centers, trips }) =>
    labels[i] < 0 ? "no center" : `${centers.names[labels[i]]}, ${length(trips[i])}`;
  const name = points.names?.[i], { groups } = points;
  const lines = [name ? `${name} (${points.ids[i]})` : points.ids[i], `goes to ${goes(plan)}`];
  if (plans.length > 1 && plan === plans[0]) lines.push(`in ${before}: ${goes(plans[1])}`);
  lines.push(`demand ${inDigits(points.demand[i] * points.demandUnit, 7)}`);
  if (!groups) return lines;
  const own = Array.from({ length: groups.counts[i] }, (_, j) => groups.starts[i] + j);
  own.sort((a, b) => groups.percents[b] - groups.percents[a]);
  const share = (percent) => (percent === 100 ? "" : percent ? ` ${percent}%` : " under 1%");
  return [...lines, ...own.slice(0, MAX_TIP_GROUPS).map((j) => groups.names[groups.members[j]] + share(groups.percents[j]))];
}

function describeCell({ points, unit }, { labels, centers, trips, tallies }, i) {
  const count = (value) => value.toLocaleString("en");
  const square = points.widths ? ` within a square of ${inDigits(points.widths[i], 1)} km` : "";
  const lines = [`${count(Math.round(points.demand[i] * points.demandUnit))} people${square}`];
  lines.push(labels[i] < 0 ? "most have no center" : `most go to ${centers.names[labels[i]]}`);
  if (Number.isFinite(trips[i])) lines.push(`mean trip ${inDigits(trips[i], 2)} ${unit}`.trim());
  return [...lines, ...Object.entries(tallies).filter(([, each]) => each[i]).map(([name, each]) => `${name}: ${count(each[i])}`)];
}

// Panels that move together, under one set of controls.
class Section {
  constructor(root, data) {
    Object.assign(this, { root, data, key: root.dataset.colouring || data.opensOn, panels: [] });
    const { demand, areas, names } = data.points;
    this.hasArea = new Uint8Array(demand.length);
    areas?.owners.forEach((i) => (this.hasArea[i] = 1));
    if (names) this.byDemand = Int32Array.from(demand.keys()).sort((a, b) => demand[b] - demand[a]);
    this.choose(-1);
  }

  async start() {
    for (const frame of this.root.querySelectorAll(".frame")) {
      const views = await Bokeh.embed.embed_item(this.data.figures.pop(), frame.querySelector(".plot"));
      const [plotView] = views.roots;
      await plotView.ready;
      this.panels.push(new Panel(this, frame, plotView));
    }
    for (const panel of this.panels) {
      const { x_range, y_range, properties } = panel.plot;
      for (const range of [x_range, y_range]) range.change.connect(() => this.follow(panel));
      for (const size of [properties.inner_width, properties.inner_height]) size.change.connect(() => this.refit());
    }
    this.addControls();
    this.show(this.data.home);
    this.draw();
    this.root.classList.add("ready");
  }

  addControls() {
    const { colourings, points, home, whole } = this.data, find = (name) => this.root.querySelector(name);
    const offer = (select, options, chosen, act) => {
      for (const [value, text] of options) element("option", text, select).value = value;
      Object.assign(select, { value: chosen }).parentElement.hidden = options.length < 2;
      select.addEventListener("change", () => (act(select.value), this.draw()));
    };
    const keys = Object.keys(colourings).filter((key) => (key === "change") === (this.key === "change"));
    offer(find(".colouring"), keys.map((key) => [key, colourings[key].title]), this.key, (key) => (this.key = key));
    const groups = (points.groups?.order ?? []).map((j) => [j, points.groups.names[j]]);
    offer(find(".group"), [[-1, "everyone"], ...groups], -1, (group) => this.choose(Number(group)));
    const actions = { in: () => this.zoom(1 / ZOOM), out: () => this.zoom(ZOOM), home: () => this.show(home), whole: () => this.show(whole) };
    for (const [name, act] of Object.entries(actions)) find(`.${name}`).addEventListener("click", act);
    find(".whole").hidden = home.join() === whole.join();
  }

  // One group's points and its demand at each, or with -1 everyone's.
  choose(group) {
    const { demand, groups } = this.data.points;
    this.weights = demand.slice();
    this.isChosen = new Uint8Array(demand.length).fill(group < 0);
    for (let i = 0; group >= 0 && i < demand.length; i++) {
      for (let j = groups.starts[i]; j < groups.starts[i + 1]; j++) {
        if (groups.members[j] !== group) continue;
        this.isChosen[i] = 1;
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

  zoom(factor) {
    const { left, bottom, right, top } = new View(this.panels[0].plot), grown = (factor - 1) / 2;
    const [across, up] = [grown * (right - left), grown * (top - bottom)];
    this.show([left - across, bottom - up, right + across, top + up]);
  }

  follow(leader) {
    if (this.isMoving) return;
    const { left, bottom, right, top } = new View(leader.plot);
    this.move((this.asked = [left, bottom, right, top]), leader);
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
    const { colours, labels, note } = this.data.colourings[this.key], legend = this.root.querySelector(".legend");
    const { value, selectedOptions } = this.root.querySelector(".group");
    legend.replaceChildren();
    labels.forEach((label, i) => {
      const entry = element("span", "", legend);
      element("i", "", entry).style.background = colours[i];
      entry.append(label);
    });
    if (note) element("span", note, legend);
    const { plot, plan } = this.panels.at(-1), view = new View(plot), { x, y, names } = plan.centers;
    const unseen = names.filter((_, i) => x[i] < view.left || x[i] > view.right || y[i] < view.bottom || y[i] > view.top);
    if (unseen.length) element("span", `Not in view: ${unseen.length > MAX_UNSEEN ? `${unseen.length.toLocaleString("en")} centers` : unseen.join(", ")}.`, legend);
    if (value >= 0) element("span", `Only where ${selectedOptions[0].text} has demand.`, legend);
  }
}

(async () => {
  const data = await unpack(document.getElementById("map-data").textContent);
  for (const root of document.querySelectorAll(".map")) await new Section(root, data).start();
})();
