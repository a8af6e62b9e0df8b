// The two charts. Time runs from `spanS` seconds ago, on the left, to now.

import { badge, count, duration, html, note, svg } from "./elements.js";

const WIDTH = 640, HEIGHT = 190, LEFT = 56, RIGHT = 628, TOP = 8, BOTTOM = 146;
const COLUMNS = 60, COLOURS = 8, GAP_S = 2, SPANS_S = [60, 120, 300];
const PHASES = ["Locks", "Paxos", "Commit wait"];

function history(overview) {
  const servers = Object.entries(overview.moments).map(([name, moments]) => ({
    name,
    moments: moments
      .map(([ageS, epsilonNs, primary, commits, ...phasesS]) => ({
        ageS, primary, commits, phasesS, epsilonS: epsilonNs === null ? null : epsilonNs / 1e9,
      }))
      .filter((moment) => moment.ageS < overview.window_s),
  }));
  const oldestS = Math.max(0, ...servers.map((server) => server.moments[0]?.ageS ?? 0));
  return { servers, spanS: SPANS_S.find((spanS) => spanS > oldestS) ?? overview.window_s };
}

function frame(label, spanS, highestS) {
  const wantedS = Math.max(highestS, 1e-4), power = 10 ** Math.floor(Math.log10(wantedS));
  const topS = [1, 2, 4, 6, 8, 10].map((step) => step * power).find((s) => s >= wantedS);
  const x = (ageS) => RIGHT - (ageS / spanS) * (RIGHT - LEFT);
  const y = (seconds) => BOTTOM - (seconds / topS) * (BOTTOM - TOP);
  const levels = [0, topS / 2, topS].flatMap((level) => [
    svg("line", { class: "grid", x1: LEFT, x2: RIGHT, y1: y(level), y2: y(level) }),
    svg("text", { x: LEFT - 6, y: y(level) + 4, "text-anchor": "end" }, duration(level)),
  ]);
  const ago = (ageS) => (ageS % 60 ? `${ageS} s ago` : ageS ? `${ageS / 60} min ago` : "now");
  const ages = [[spanS, "start"], [spanS / 2, "middle"], [0, "end"]].map(([ageS, anchor]) =>
    svg("text", { x: x(ageS), y: HEIGHT - 4, "text-anchor": anchor }, ago(ageS)));
  const attributes = { viewBox: `0 0 ${WIDTH} ${HEIGHT}`, role: "img", "aria-label": label };
  return { x, y, chart: svg("svg", attributes, levels, ages) };
}

const key = (colour, ...text) => html("li", {}, html("i", { class: colour }), ...text);

export function timeChart(overview) {
  const { servers, spanS } = history(overview);
  const highestS = Math.max(0, ...servers.map((s) => Math.max(0, ...s.moments.map((m) => m.epsilonS))));
  const { x, y, chart } = frame("Clock uncertainty of each server", spanS, highestS);
  const names = overview.status.servers.map((server) => server.name);
  const colour = (name) => `colour-${Math.max(0, names.indexOf(name)) % COLOURS}`;
  for (const { name, moments } of servers) {
    const steps = moments.map((moment, at) => {
      if (moment.epsilonS === null) return "";
      const before = moments[at - 1];
      const joins = before && before.epsilonS !== null && before.ageS - moment.ageS < overview.step_s + GAP_S;
      return `${joins ? "L" : "M"}${x(moment.ageS).toFixed(1)} ${y(moment.epsilonS).toFixed(1)}`;
    });
    chart.append(svg("path", { class: colour(name), d: steps.join("") }, svg("title", {}, name)));
  }
  const longest = servers.reduce((a, b) => (b.moments.length > a.length ? b.moments : a), []);
  for (const { name, fromS, toS } of reigns(longest)) {
    const place = { x: x(fromS), y: BOTTOM + 6, width: x(toS) - x(fromS), height: 17 };
    chart.append(svg("rect", { class: `reign ${colour(name)}`, ...place }, svg("title", {}, name)));
    const label = [`primary: ${name}`, name].find((text) => place.width > 6.5 * text.length + 8);
    if (label) chart.append(svg("text", { class: "on-reign", x: place.x + 6, y: BOTTOM + 19 }, label));
  }
  const legend = servers.map(({ name, moments }) => {
    const epsilonS = moments.at(-1)?.epsilonS;
    const reading = epsilonS === null ? badge("bad", "no time") : epsilonS ? duration(epsilonS) : "";
    return key(colour(name), `${name} `, html("b", {}, reading));
  });
  return [chart, html("ul", { class: "legend" }, legend)];
}

function reigns(moments) {
  const found = [];
  moments.forEach(({ primary, ageS }, at) => {
    if (primary === null) return;
    if (moments[at - 1]?.primary !== primary) found.push({ name: primary, fromS: ageS });
    found.at(-1).toS = moments[at + 1]?.ageS ?? 0;
  });
  return found;
}

export function commitChart(overview) {
  const { servers, spanS } = history(overview);
  const empty = () => ({ commits: 0, phasesS: [0, 0, 0] });
  const columns = Array.from({ length: COLUMNS }, empty), all = empty(), columnS = spanS / COLUMNS;
  for (const moment of servers.flatMap((server) => server.moments)) {
    for (const sums of [all, columns[Math.floor(moment.ageS / columnS)]]) {
      sums.commits += moment.commits;
      moment.phasesS.forEach((seconds, phase) => (sums.phasesS[phase] += seconds));
    }
  }
  if (!all.commits) return [note("The live servers have seen no commit in 10 minutes.")];
  const means = ({ commits, phasesS }) => phasesS.map((seconds) => seconds / (commits || 1));
  const total = (sums) => means(sums).reduce((a, b) => a + b);
  const label = "Mean time of a commit in locks, Paxos and commit wait";
  const { x, y, chart } = frame(label, spanS, Math.max(...columns.map(total)));
  columns.forEach((sums, at) => {
    let baseS = 0;
    means(sums).forEach((seconds, phase) => {
      if (!seconds) return;
      const left = x((at + 1) * columnS), top = y(baseS + seconds);
      const place = { x: left + 1, y: top, width: x(at * columnS) - left - 1, height: y(baseS) - top };
      const hint = `${PHASES[phase]}: ${duration(seconds)}, of ${count(sums.commits)} commits`;
      chart.append(svg("rect", { class: `phase-${phase}`, ...place }, svg("title", {}, hint)));
      baseS += seconds;
    });
  });
  const legend = means(all).map((seconds, phase) =>
    key(`phase-${phase}`, `${PHASES[phase]} `, html("b", {}, duration(seconds))));
  const howMany = html("li", { class: "note" }, `of ${count(all.commits)} commits`);
  return [chart, html("ul", { class: "legend" }, legend, howMany)];
}
