// Reads what map_encoding.py wrote.
async function unpack(text) {
  const binary = atob(text), packed = new Uint8Array(binary.length);
  for (let i = 0; i < binary.length; i++) packed[i] = binary.charCodeAt(i);
  const stream = new Blob([packed]).stream().pipeThrough(new DecompressionStream("gzip"));
  const bytes = new Uint8Array(await new Response(stream).arrayBuffer());
  const end = 4 + new DataView(bytes.buffer).getUint32(0, true);

  function revive(value) {
    if (value === null || typeof value !== "object") return value;
    if (!value.$type) {
      for (const key of Object.keys(value)) value[key] = revive(value[key]);
      return value;
    }
    const array = new globalThis[value.$type](value.length), own = new Uint8Array(array.buffer);
    const width = array.BYTES_PER_ELEMENT;
    for (let place = 0, at = end + value.start; place < width; place++) {
      for (let i = 0; i < value.length; i++) own[i * width + place] = bytes[at++];
    }
    return array;
  }

  const data = revive(JSON.parse(new TextDecoder().decode(bytes.subarray(4, end))));
  const [left, bottom, right, top] = data.whole, { points } = data;
  const shapes = [...Object.values(data.layers), points.areas].filter(Boolean);
  for (const each of [points, ...shapes, ...data.plans.map((plan) => plan.centers)]) {
    each.x = Float64Array.from(each.x).map((share) => left + share * (right - left));
    each.y = Float64Array.from(each.y).map((share) => bottom + share * (top - bottom));
  }
  for (const each of shapes) each.rings = ringsOf(each);
  if (points.groups) points.groups.starts = startsOf(points.groups.counts);
  return data;
}

function startsOf(sizes) {
  const starts = new Int32Array(sizes.length + 1);
  sizes.forEach((size, i) => (starts[i + 1] = starts[i] + size));
  return starts;
}

function ringsOf({ x, y, sizes }) {
  const starts = startsOf(sizes);
  return Array.from(sizes, (_, ring) => {
    const xs = x.subarray(starts[ring], starts[ring + 1]), ys = y.subarray(starts[ring], starts[ring + 1]);
    const least = (a, b) => Math.min(a, b), most = (a, b) => Math.max(a, b);
    return { xs, ys, box: [xs.reduce(least), ys.reduce(least), xs.reduce(most), ys.reduce(most)] };
  });
}
