// One plan on one plot: what it draws, and what lies under the pointer.
const REDRAW_MS = 120;
const REACH = 12; // pixels within which the pointer picks a point
const MAX_CLICK = 4; // pixels, beyond which a click is a drag
const MAX_NAMED = 150, MAX_NEW_NAMED = 30; // centers in view, up to which some get their names
const WORST_NAMED = 5; // districts
const MAX_SPOKES = 400; // lines from a catchment's points to its center
const LEAST_ROOM = 80; // square pixels for each center, or they would hide the points
const FADED = "#dedede";
// In a view that is less than so many times as wide as these may be off, they would mislead.
const COARSE = new Set(["land", "lakes", "islands", "states", "countries"]), LEAST_VIEW = 8;
const MARKERS = [ // for at most so many centers in view
  { most: 100, size: 13, width: 1.6, hasDot: true },
  { most: 400, size: 8, width: 1.4, hasDot: true },
  { most: 1500, size: 4.5, width: 1 },
  { most: 6000, size: 3, width: 0.6 },
  { most: Infinity, size: 2, width: 0.4 },
];

class Panel {
  constructor(section, frame, plotView) {
    Object.assign(this, { section, frame, plotView, atlas: section.atlas, data: section.data, plot: plotView.model });
    this.side = Number(frame.dataset.plan);
    this.plan = this.data.plans[this.side];
    this.tip = frame.querySelector(".tip");
    this.ImageType = this.layer("raster").data.image[0].constructor;
    plotView.canvas_view.events_el.removeAttribute("tabindex"); // the frame takes the keys
    frame.addEventListener("pointermove", (event) => this.hover(event.buttons ? null : event));
    frame.addEventListener("pointerleave", () => this.hover(null));
    frame.addEventListener("pointerdown", (event) => (this.pressed = event), { capture: true });
    frame.addEventListener("click", (event) => this.click(event));
    frame.addEventListener("blur", () => frame.classList.remove("tapped"));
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
    const view = new View(this.plot), { layers, radius, roughness, grounds } = this.data;
    const stretch = radius && Math.cosh((view.bottom + view.top) / 2 / radius);
    this.hasCoast = radius && view.right - view.left >= LEAST_VIEW * roughness;
    // On a map of districts, states would pass for them.
    const isDrawn = (name) => (this.hasCoast || !COARSE.has(name)) && !(name === "states" && this.section.kind === "district");
    for (const [name, layer] of Object.entries(layers)) this.fill(name, isDrawn(name) ? outlineLayer(layer, view) : null);
    if (radius) this.plot.background_fill_color = grounds[this.hasCoast ? "water" : "unknown"];
    if (this.section.kind === "district") this.drawDistricts(view);
    else this.drawCenters(view, this.drawPoints(view));
    const chosen = this.atlas.chosen && this.atlas.locate(this.atlas.chosen);
    this.fill("chosen", chosen && { x: [chosen.x], y: [chosen.y] });
    if (radius) this.drawScale(view, view.dx / stretch);
  }

  // Returns the points in view.
  drawPoints(view) {
    const { points, colourings } = this.data, { key, weights, isShown, hasArea } = this.section;
    const colours = [...colourings[key].colours, FADED], catchment = this.atlas.catchment(this.side), seen = [];
    const codes = catchment ? this.plan.codes[key].map((code, i) => (catchment.holds(i) ? code : colours.length - 1)) : this.plan.codes[key];
    const colourOf = (i) => colours[codes[i]];
    for (let i = 0; i < codes.length; i++) {
      if (isShown[i] && view.holds(points.x[i], points.y[i])) seen.push(i);
    }
    const { rings, owners } = points.areas ?? {};
    this.fill("areas", rings && areaLayer(rings, owners, view, (ring) => (isShown[owners[ring]] ? colourOf(owners[ring]) : FADED)));
    const dots = seen.filter((i) => !hasArea[i]), isMany = dots.length > MAX_DOTS;
    this.fill("raster", isMany ? rasterLayer(points, dots, codes, colours, view, this.ImageType) : null);
    this.fill("dots", isMany ? null : dotLayer(points, dots, weights, view, colourOf));
    const served = catchment?.hub ? this.atlas.pointsOf(catchment) : [];
    this.fill("catchment", served.length && served.length <= MAX_SPOKES ? spokeLayer(points, served, catchment.hub) : null);
    return seen;
  }

  drawCenters(view, seen) {
    const { points } = this.data, { centers } = this.plan, open = view.among(centers), markers = this.markers(view, open);
    const lettering = new Lettering(view, markers), added = open.filter((i) => !centers.isFixed[i]);
    // Among many centers, names would hide the map and tell nothing.
    const areFew = open.length <= MAX_NAMED && (!added.length || open.length - added.length <= MAX_NEW_NAMED);
    const named = new Set(areFew ? open : added.length <= MAX_NEW_NAMED || open.length <= MAX_NAMED ? added : []);
    const closed = this.closed(view), before = this.data.plans.at(-1).centers, font = "bold 12px sans-serif";
    const closures = lettering.layer(closed.length <= MAX_NEW_NAMED ? closed : [], before, font, 9, MAX_NAMES);
    const names = lettering.layer(centers.order.filter((i) => named.has(i)), centers, font, 9, MAX_NAMES);
    this.fill("centers", markers);
    this.fill("names", joined(names, closures));
    if (points.names) {
      const taken = new Set(centers.names), others = seen.filter((i) => points.names[i] && !taken.has(points.names[i]));
      others.sort((a, b) => points.demand[b] - points.demand[a]);
      this.fill("places", lettering.layer(others.slice(0, 200), points, "11px sans-serif", 4, MAX_PLACES));
    }
  }

  drawDistricts(view) {
    const { points, districts, layers } = this.data, { key } = this.section;
    const { colours } = districts.colourings[key], colourOf = (district) => colours[districts.codes[key][district]] ?? FADED;
    if (districts.owners) {
      this.fill("areas", areaLayer(layers.borders.rings, districts.polygons, view, (ring) => colourOf(districts.owners[ring])));
      this.fill("sea", this.hasCoast ? seaLayer(this.layer("land").data, view) : null);
    } else if (points.areas) {
      const { rings, owners } = points.areas;
      this.fill("areas", areaLayer(rings, owners, view, (ring) => colourOf(points.districts[owners[ring]])));
    } else {
      const land = this.hasCoast ? this.layer("land").data : null;
      this.fill("raster", groundLayer(points, districts.codes[key], colours, view, land, this.ImageType));
    }
    const open = view.among(this.plan.centers), markers = this.markers(view, open.length <= MAX_NAMED ? open : []);
    const anchors = this.atlas.anchors, inView = view.among(anchors), isFew = inView.length <= MAX_NEW_NAMED;
    const names = districts.names.map((name, i) => (i < WORST_NAMED && districts.names.length > WORST_NAMED ? `${i + 1}. ${name}` : name));
    const lettering = new Lettering(view, { x: [], y: [] }), labelled = { ...anchors, names }, worst = inView.filter((i) => i < WORST_NAMED);
    this.fill("centers", markers);
    this.fill("dots", { x: worst.map((i) => anchors.x[i]), y: worst.map((i) => anchors.y[i]), size: worst.map(() => 6), colour: worst.map(() => "black") });
    this.fill("names", lettering.layer(worst, labelled, "bold 12px sans-serif", 6, MAX_NAMES));
    this.fill("places", lettering.layer(isFew ? inView.filter((i) => i >= WORST_NAMED) : [], labelled, "11px sans-serif", 0, MAX_NAMES));
  }

  // Of the other plan, the centers in view that this one lacks, where the map has them.
  closed(view) {
    const { centers } = this.data.plans.at(-1), { kind } = this.section;
    const areDrawn = kind === "change" || (kind === "plan" && this.data.isToday);
    return areDrawn ? view.among(centers).filter((i) => centers.kept[i] < 0) : [];
  }

  // Centers shrink as they get many. New ones lie on top, and shrink only by their own number.
  markers(view, open) {
    const layer = { x: [], y: [], size: [], width: [], colour: [], marker: [] }, { key } = this.section, own = this.plan.centers;
    const add = ({ x, y }, chosen, count, colourOf, shape) => {
      const { size, width, hasDot } = MARKERS.find(({ most }) => count <= most);
      const marker = hasDot && shape !== "x" ? `${shape}_dot` : shape;
      for (const i of chosen) {
        for (const [name, value] of Object.entries({ x: x[i], y: y[i], size, width: shape === "x" ? 2 * width : width, colour: colourOf(i), marker })) layer[name].push(value);
      }
    };
    const closed = this.closed(view);
    add(this.data.plans.at(-1).centers, closed, closed.length, () => "white", "x");
    const tint = (i) => (key === "center" ? this.data.tints[own.tints[i]] : "white");
    const added = open.filter((i) => !own.isFixed[i]);
    const most = (view.width * view.height) / LEAST_ROOM;
    this.isCrowded = open.length > most;
    if (!this.isCrowded) add(own, open.filter((i) => own.isFixed[i]), open.length, tint, "square");
    if (added.length <= most) add(own, added, added.length, tint, "circle");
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
    const place = event && this.pick(...this.under(event), REACH), { tip } = this;
    const identity = JSON.stringify(place);
    if (identity !== this.hovered) {
      this.hovered = identity;
      const lines = place ? describe(this.data, this.plan, place) : [];
      tip.replaceChildren(...lines.map((line, i) => element(i ? "div" : "strong", line)));
      const { labels, centers } = this.plan, center = place?.kind === "point" ? labels[place.index] : -1;
      this.fill("trip", center < 0 ? null : spokeLayer(this.data.points, [place.index], { x: centers.x[center], y: centers.y[center] }));
    }
    tip.hidden = !place;
    if (!place) return;
    const { left, top, width, height } = this.frame.getBoundingClientRect(), [x, y] = [event.clientX - left, event.clientY - top];
    tip.style.left = `${Math.max(0, x + 14 + tip.offsetWidth > width ? x - 14 - tip.offsetWidth : x + 14)}px`;
    tip.style.top = `${Math.max(0, Math.min(y + 14, height - tip.offsetHeight))}px`;
  }

  click(event) {
    const { clientX, clientY } = this.pressed ?? event;
    this.frame.focus({ preventScroll: true });
    this.frame.classList.add("tapped");
    if (Math.hypot(event.clientX - clientX, event.clientY - clientY) > MAX_CLICK) return;
    this.atlas.choose(this.pick(...this.under(event), event.pointerType === "touch" ? 2 * REACH : REACH), this.side);
  }

  under({ clientX, clientY }) {
    const view = new View(this.plot), corner = this.plotView.el.getBoundingClientRect(), { bbox } = this.plotView.frame;
    return [view.left + (clientX - corner.left - bbox.left) * view.dx, view.top - (clientY - corner.top - bbox.top) * view.dy];
  }

  // The place at x and y, or within so many pixels of it.
  pick(x, y, reach) {
    const view = new View(this.plot), { points, districts, layers, plans } = this.data;
    const within = ({ rings }, polygons) => ringAt(rings, polygons, x, y), near = Math.min(reach / 2, REACH);
    const ring = points.areas ? within(points.areas, points.areas.owners) : -1;
    const i = ring >= 0 ? points.areas.owners[ring] : view.nearest(points, x, y, reach, (i) => this.section.isShown[i]);
    if (this.section.kind === "district") {
      const index = districts.owners ? districts.owners[within(layers.borders, districts.polygons)] : points.districts[i];
      return index >= 0 ? { kind: "district", index } : null;
    }
    const center = view.nearest(this.plan.centers, x, y, near), closed = new Set(this.closed(view));
    if (center >= 0) return { kind: "center", plan: this.side, index: center };
    const gone = view.nearest(plans.at(-1).centers, x, y, near, (i) => closed.has(i));
    if (gone >= 0) return { kind: "center", plan: 1, index: gone };
    return i < 0 ? null : { kind: "point", index: i };
  }

  // Bokeh's canvas is laid out for the screen, and would be cut off on paper. A copy that is made
  // only when printing starts comes out too small in Chromium.
  copyForPrint() {
    const from = this.plotView.canvas_view.primary.canvas, to = this.frame.querySelector("canvas");
    Object.assign(to, { width: from.width, height: from.height }).getContext("2d").drawImage(from, 0, 0);
  }
}

// A ring of the polygon around the place, or -1.
function ringAt(rings, owners, x, y) {
  const around = new Set();
  rings.forEach(({ xs, ys, box }, ring) => {
    if (x < box[0] || y < box[1] || x > box[2] || y > box[3]) return;
    for (let i = 1; i < xs.length; i++) {
      const isCrossed = ys[i] > y !== ys[i - 1] > y && x < xs[i] + ((xs[i - 1] - xs[i]) * (y - ys[i])) / (ys[i - 1] - ys[i]);
      if (isCrossed && !around.delete(owners[ring])) around.add(owners[ring]);
    }
  });
  return owners.indexOf([...around].at(-1));
}
