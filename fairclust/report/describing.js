// What the maps say of a place. A place is { kind, index }, and a center also has its plan.
const MAX_TIP_GROUPS = 6;

const inDigits = (value, digits) => value.toLocaleString("en", { maximumSignificantDigits: digits });

// Its lines, of which the first is its name.
function describe(data, plan, place) {
  const { kind, index } = place;
  if (kind === "point") return (data.points.ids ? describePoint : describeCell)(data, plan, index);
  if (kind === "district") return [`${data.districts.names[index]} (${data.districts.column})`, ...data.districts.facts[index]];
  const { names, ids, facts, isFixed, kept } = data.plans[place.plan].centers;
  let what = isFixed[index] ? "a center that was open already" : "a center";
  if (kept?.[index] < 0) what = data.isToday ? "a site that closes" : `a center that only ${data.before} has`;
  return [withId(names[index], ids[index]), what, ...(facts[index] ?? [])];
}

const withId = (name, id) => (name && name !== id ? `${name} (${id})` : id);

function describePoint({ points, plans, unit, before, people }, plan, i) {
  const length = (trip) => (Number.isFinite(trip) ? `${inDigits(trip, 3)} ${unit}`.trim() : "no route");
  const goes = ({ labels, centers, trips }) =>
    labels[i] < 0 ? "no center" : `${centers.names[labels[i]]}, ${length(trips[i])}`;
  const name = points.names?.[i], { groups } = points;
  const lines = [withId(name, points.ids[i]), `goes to ${goes(plan)}`];
  if (plans.length > 1 && plan === plans[0]) lines.push(`in ${before}: ${goes(plans[1])}`);
  lines.push(`${people}: ${inDigits(points.demand[i] * points.demandUnit, 7)}`);
  if (!groups) return lines;
  const own = Array.from({ length: groups.counts[i] }, (_, j) => groups.starts[i] + j);
  own.sort((a, b) => groups.percents[b] - groups.percents[a]);
  const share = (percent) => (percent === 100 ? "" : percent ? ` ${percent}%` : " under 1%");
  return [...lines, ...own.slice(0, MAX_TIP_GROUPS).map((j) => groups.names[groups.members[j]] + share(groups.percents[j]))];
}

function describeCell({ points, unit, people }, { labels, centers, trips, tallies }, i) {
  const count = (value) => value.toLocaleString("en");
  const square = points.widths ? ` within a square of ${inDigits(points.widths[i], 1)} km` : "";
  const lines = [`${count(Math.round(points.demand[i] * points.demandUnit))} ${people}${square}`];
  lines.push(labels[i] < 0 ? "most have no center" : `most go to ${centers.names[labels[i]]}`);
  if (Number.isFinite(trips[i])) lines.push(`mean trip ${inDigits(trips[i], 2)} ${unit}`.trim());
  return [...lines, ...Object.entries(tallies).filter(([, each]) => each[i]).map(([name, each]) => `${name}: ${count(each[i])}`)];
}
