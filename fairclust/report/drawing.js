// What each layer of a map holds in a view. Only what can be seen is handed to Bokeh.
const MAX_DOTS = 4000; // more points than these become one image
const MAX_NAMES = 60, MAX_PLACES = 14;
const MAX_AVOIDED = 200; // markers, from the top, that no text may hide
const MAX_LABEL = 40; // characters
const LEAST_GROUND = 2; // pixels around a point that its district has in any case
const BORDER_ALPHA = 0x60ffffff;
const MARGIN = 0.2; // of the view, drawn around it so that a pan shows no edge

class View {
  constructor(plot) {
    const { x_range: x, y_range: y } = plot;
    Object.assign(this, { left: x.start, bottom: y.start, right: x.end, top: y.end });
    Object.assign(this, { width: plot.inner_width, height: plot.inner_height });
    this.dx = (x.end - x.start) / this.width; // of a pixel
    this.dy = (y.end - y.start) / this.height;
    const [across, up] = [MARGIN * (x.end - x.start), MARGIN * (y.end - y.start)];
    this.around = [x.start - across, y.start - up, x.end + across, y.end + up];
  }

  holds(x, y) {
    const box = this.around;
    return x >= box[0] && y >= box[1] && x <= box[2] && y <= box[3];
  }

  among({ x, y }) {
    return Array.from(x.keys()).filter((i) => this.holds(x[i], y[i]));
  }

  meets([left, bottom, right, top]) {
    const box = this.around;
    return right >= box[0] && top >= box[1] && left <= box[2] && bottom <= box[3];
  }

  get middle() {
    return [(this.left + this.right) / 2, (this.bottom + this.top) / 2];
  }

  // So many times as large as this view.
  boxAround(x, y, factor) {
    const [across, up] = [(factor * (this.right - this.left)) / 2, (factor * (this.top - this.bottom)) / 2];
    return [x - across, y - up, x + across, y + up];
  }

  // Of the places within so many pixels, or -1.
  nearest(places, x, y, reach, counts = () => true) {
    let best = -1, least = reach ** 2;
    for (let i = 0; i < places.x.length; i++) {
      const square = ((places.x[i] - x) / this.dx) ** 2 + ((places.y[i] - y) / this.dy) ** 2;
      if (square < least && counts(i)) [best, least] = [i, square];
    }
    return best;
  }

  pixel(x, y) {
    return [(x - this.left) / this.dx, (this.top - y) / this.dy];
  }
}

// Corners within a pixel of the last are dropped, and so are those along one side beyond the view.
function thinned({ xs, ys }, view) {
  const [left, bottom, right, top] = view.around, keptX = [], keptY = [];
  const side = (i) => (xs[i] < left) | ((xs[i] > right) << 1) | ((ys[i] < bottom) << 2) | ((ys[i] > top) << 3);
  for (let i = 0, last = 0; i < xs.length; i++) {
    if (i > 0 && i < xs.length - 1) {
      if (Math.abs(xs[i] - xs[last]) < view.dx && Math.abs(ys[i] - ys[last]) < view.dy) continue;
      if (side(last) & side(i) & side(i + 1)) continue;
    }
    keptX.push(xs[i]);
    keptY.push(ys[i]);
    last = i;
  }
  return [keptX, keptY];
}

function outlineLayer({ rings }, view) {
  const isLarge = ({ box }) => (box[2] - box[0]) / view.dx + (box[3] - box[1]) / view.dy > 3;
  const kept = rings.filter((ring) => view.meets(ring.box) && isLarge(ring)).map((ring) => thinned(ring, view));
  return { xs: kept.map((each) => each[0]), ys: kept.map((each) => each[1]) };
}

// All rings of one owner go into one polygon, which Bokeh fills by the even-odd rule.
function areaLayer(rings, owners, view, colourOf) {
  const layer = { xs: [], ys: [], colour: [] };
  let last = -1;
  rings.forEach((ring, i) => {
    if (!view.meets(ring.box)) return;
    if (owners[i] !== last) {
      layer.xs.push([[]]);
      layer.ys.push([[]]);
      layer.colour.push(colourOf(i));
      last = owners[i];
    }
    const [xs, ys] = thinned(ring, view);
    layer.xs.at(-1)[0].push(xs);
    layer.ys.at(-1)[0].push(ys);
  });
  return layer;
}

// The view without its land, to lay over polygons that take in water.
function seaLayer({ xs, ys }, view) {
  const [left, bottom, right, top] = view.around;
  return { xs: [[[[left, right, right, left], ...xs]]], ys: [[[[bottom, bottom, top, top], ...ys]]] };
}

// A dot's area goes with its demand, and dots shrink as they get many.
function dotLayer(points, seen, weights, view, colourOf) {
  const mean = seen.reduce((sum, i) => sum + weights[i], 0) / seen.length || 1;
  const usual = Math.min(9, 0.36 * Math.sqrt((view.width * view.height) / seen.length));
  seen.sort((a, b) => weights[b] - weights[a]);
  return {
    x: seen.map((i) => points.x[i]),
    y: seen.map((i) => points.y[i]),
    size: seen.map((i) => Math.min(30, Math.max(3.2, usual * Math.sqrt(weights[i] / mean)))),
    colour: seen.map(colourOf),
  };
}

function spokeLayer({ x, y }, points, hub) {
  return { x0: points.map((i) => x[i]), y0: points.map((i) => y[i]), x1: points.map(() => hub.x), y1: points.map(() => hub.y) };
}

const joined = (layer, other) => Object.fromEntries(Object.keys(layer).map((key) => [key, [...layer[key], ...other[key]]]));

const opaque = (hex) => new Uint32Array(Uint8Array.of(...[1, 3, 5].map((at) => parseInt(hex.substr(at, 2), 16)), 255).buffer)[0];

// Districts without borders: a pixel on land goes to the nearest point that reaches it.
function groundLayer(points, codes, colours, view, land, ImageType) {
  const [left, bottom, right, top] = view.around;
  const width = Math.ceil((right - left) / view.dx), height = Math.ceil((top - bottom) / view.dy);
  const owners = new Int32Array(width * height).fill(-1), squares = new Float32Array(width * height).fill(Infinity);
  for (let i = 0; i < points.x.length; i++) {
    const x = (points.x[i] - left) / view.dx, y = (points.y[i] - bottom) / view.dy;
    const reach = Math.max(LEAST_GROUND, points.reaches[i] / view.dx), district = points.districts[i];
    if (district < 0 || x + reach < 0 || x - reach > width) continue;
    for (let row = Math.max(0, Math.ceil(y - reach)); row <= Math.min(height - 1, y + reach); row++) {
      const half = Math.sqrt(reach ** 2 - (row - y) ** 2);
      for (let column = Math.max(0, Math.ceil(x - half)); column <= Math.min(width - 1, x + half); column++) {
        const square = (column - x) ** 2 + (row - y) ** 2, at = row * width + column;
        if (square < squares[at]) (squares[at] = square), (owners[at] = district);
      }
    }
  }
  const dry = land && landMask(land, view, width, height), inks = colours.map(opaque), image = new ImageType(width * height, [height, width]);
  owners.forEach((district, at) => {
    if (district < 0 || (dry && !dry[at] && squares[at] > LEAST_GROUND ** 2)) return;
    const isBorder = [owners[at + 1], owners[at + width]].some((other) => other >= 0 && other !== district);
    image[at] = isBorder ? inks[codes[district]] & BORDER_ALPHA : inks[codes[district]];
  });
  return { image: [image], x: [left], y: [bottom], dw: [width * view.dx], dh: [height * view.dy] };
}

// From the bottom row up, as an image is.
function landMask({ xs, ys }, view, width, height) {
  const context = Object.assign(document.createElement("canvas"), { width, height }).getContext("2d");
  xs.forEach((ring, i) => {
    context.beginPath();
    ring.forEach((x, j) => context.lineTo((x - view.around[0]) / view.dx, (ys[i][j] - view.around[1]) / view.dy));
    context.fill();
  });
  return new Uint32Array(context.getImageData(0, 0, width, height).data.buffer);
}

function rasterLayer(points, seen, codes, colours, view, ImageType) {
  const [left, bottom, right, top] = view.around, density = Math.min(2, Math.ceil(devicePixelRatio));
  const width = Math.ceil(((right - left) / view.dx) * density), height = Math.ceil(((top - bottom) / view.dy) * density);
  const image = new ImageType(width * height, [height, width]);
  const inks = colours.map(opaque);
  const size = density * (seen.length > 100000 ? 1.5 : seen.length > 15000 ? 2 : 3);
  for (const i of seen) {
    const x = ((points.x[i] - left) / (right - left)) * width - size / 2;
    const y = ((points.y[i] - bottom) / (top - bottom)) * height - size / 2;
    const [from, to] = [Math.max(0, Math.round(x)), Math.min(width, Math.round(x + size))];
    for (let row = Math.max(0, Math.round(y)); row < Math.min(height, Math.round(y + size)); row++) {
      for (let column = from; column < to; column++) image[row * width + column] = inks[codes[i]];
    }
  }
  return { image: [image], x: [left], y: [bottom], dw: [right - left], dh: [top - bottom] };
}

// The end stays, since labels often differ only there.
const shortened = (text) => (text.length > MAX_LABEL ? `${text.slice(0, MAX_LABEL / 2 - 1)}…${text.slice(-MAX_LABEL / 2)}` : text);

// Puts each text on a side of its place where it hides nothing, or leaves it out.
class Lettering {
  static ruler = document.createElement("canvas").getContext("2d");

  constructor(view, markers) {
    this.view = view;
    this.taken = Array.from(markers.x.keys()).slice(-MAX_AVOIDED).map((i) => {
      const [across, down] = view.pixel(markers.x[i], markers.y[i]), half = markers.size[i] / 2;
      return [across - half, down - half, across + half, down + half];
    });
  }

  layer(order, { x, y, names }, font, gap, limit) {
    const layer = { x: [], y: [], text: [], dx: [], dy: [] }, { width, height } = this.view;
    Lettering.ruler.font = font;
    for (const i of order) {
      if (layer.text.length >= limit) break;
      const [across, down] = this.view.pixel(x[i], y[i]);
      if (!(across > 0 && down > 0 && across < width && down < height)) continue;
      const text = shortened(names[i]), length = Lettering.ruler.measureText(text).width + 4;
      for (const [dx, dy] of [[gap, 0], [-gap - length, 0], [-length / 2, -gap - 9], [-length / 2, gap + 9]]) {
        const box = [across + dx, down + dy - 9, across + dx + length, down + dy + 9];
        const hides = (other) => box[0] < other[2] && box[2] > other[0] && box[1] < other[3] && box[3] > other[1];
        if (box[0] < 0 || box[1] < 0 || box[2] > width || box[3] > height || this.taken.some(hides)) continue;
        this.taken.push(box);
        for (const [key, value] of Object.entries({ x: x[i], y: y[i], text, dx, dy })) layer[key].push(value);
        break;
      }
    }
    return layer;
  }
}
