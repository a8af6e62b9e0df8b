// The page's verdict and tables. Each takes the overview, and gives the nodes of its section.

import { badge, count, duration, html, note, table } from "./elements.js";

const DEFAULT_INSTANCE = "projects/default/instances/default/databases/";
const LAGGING_ENTRIES = 250;

const short = (name) => (name?.startsWith(DEFAULT_INSTANCE) ? name.slice(DEFAULT_INSTANCE.length) : name);
const inDatabase = ({ database }) => html("span", { class: "note" }, short(database));
const code = (text) => html("code", {}, text);
const seconds = (ns) => duration(ns / 1e9);

export function verdict({ status, time_masters: masters }) {
  const live = status.servers.filter((server) => server.live).length;
  const led = status.groups.filter((group) => group.leader).length;
  const isWhole = live === status.servers.length && !status.servers.some((s) => s.disk_full);
  const [mood, word] = !status.ready ? ["bad", "Not ready"] : isWhole ? ["good", "Ready"] : ["warn", "Degraded"];
  const { primary, epoch } = status.time;
  const facts = [
    `${live} of ${status.servers.length} servers live`,
    `${led} of ${status.groups.length} groups led`,
    masters ? `time from ${masters} masters` : epoch ? `time primary ${primary ?? "unknown"}, epoch ${epoch}` : "no time primary",
    `placement ${!status.placement ? "unknown" : status.placement.settled ? "settled" : "changing"}`,
  ];
  const troubles = [status.reason, ...(status.placement?.problems ?? [])].filter(Boolean);
  return [
    html("div", { class: `banner ${mood}` }, html("b", {}, word), facts.join(" · "),
      troubles.map((trouble) => html("div", {}, trouble))),
  ];
}

export function zones({ status }) {
  const leads = (server) => status.groups.filter((group) => group.leader === server.name).length;
  const row = (server) => [
    html("span", { title: server.endpoint ?? "" }, server.name),
    [
      server.live ? badge("good", "live") : badge("bad", "down"),
      server.disk_full && badge("bad", "disk full"),
      server.leaving && badge("warn", server.drained ? "drained" : "draining"),
      server.name === status.time.primary && badge("plain", "time primary"),
    ],
    count(server.groups),
    count(leads(server)),
  ];
  return Object.keys(status.zonemasters).map((zone) => {
    const servers = status.servers.filter((server) => server.zone === zone);
    return html("div", { class: "zone" },
      html("h3", {}, `${zone} `, html("span", { class: "note" }, servers[0].type)),
      table(["Server", "State", "#Groups", "#Leads"], servers.map(row)));
  });
}

export function groups({ status }) {
  const described = status.groups.map((group) => {
    const newest = Math.max(0, ...group.replicas.map((replica) => replica.applied ?? 0));
    const replicas = group.replicas.toSorted((a, b) => a.server.localeCompare(b.server));
    const marks = replicas.map(({ server, type, applied }) => {
      const lag = applied === null || type === "witness" ? 0 : newest - applied;
      const mood = applied === null ? "bad" : lag > LAGGING_ENTRIES ? "warn" : "plain";
      const remarks = [type !== "read-write" && type, applied === null && "silent", lag && `−${count(lag)}`];
      return { mood, text: [server, ...remarks].filter(Boolean).join(" ") };
    });
    return { group, marks, trouble: 2 * !group.leader + marks.some(({ mood }) => mood !== "plain") };
  });
  const rows = described.toSorted((a, b) => b.trouble - a.trouble).map(({ group, marks }) => [
    [String(group.id), group.id === 0 && " (root)", group.placement && ` (${group.placement})`],
    group.leader ?? badge("bad", "none"),
    marks.map(({ mood, text }) => badge(mood, text)),
  ]);
  return [table(["Group", "Leader", "Replicas, and log entries behind"], rows)];
}

export function directories({ status, ranges, ranges_left_out: leftOut }) {
  if (ranges === null) return [note("No replica of the root group can list them just now.")];
  const move = status.placement?.moving, mebibytes = (bytes) => (bytes / 2 ** 20).toFixed(1);
  const moving = move && html("p", { class: "banner warn" },
    `Moving rows of ${short(move.database)} from group ${move.source} to ${move.target} (${move.reason}): ` +
    `${mebibytes(move.copied_bytes)} of about ${mebibytes(Math.max(move.copied_bytes, move.expected_bytes))} MiB`);
  const leaders = new Map(status.groups.map((group) => [group.id, group.leader]));
  const rows = ranges.map((range) => [
    short(range.database),
    range.table,
    range.start || range.end ? code(`${range.start ?? ""} … ${range.end ?? ""}`.trim()) : "all",
    [`${range.group} `, range.moving_to !== null && badge("warn", `→ ${range.moving_to}`)],
    leaders.get(range.group) ?? badge("bad", "none"),
  ]);
  return [
    moving,
    rows.length ? table(["Database", "Table", "Keys", "Group", "Leader"], rows) : note("No tables yet."),
    leftOut > 0 && note(`And ${count(leftOut)} more ranges: ask truespan locate.`),
  ].filter(Boolean);
}

export function queries({ queries: listed }) {
  if (!listed.length) return [note("The live servers have seen no query in 10 minutes.")];
  const rows = listed.map((query) => [
    [code(query.sql), " ", inDatabase(query)],
    count(query.count), count(query.failures),
    seconds(query.total_ns / query.count), seconds(query.longest_ns),
  ]);
  return [table(["Statement", "#Runs", "#Failed", "#Mean", "#Longest"], rows)];
}

export function conflicts({ conflicts: listed }) {
  if (!listed.length) return [note("The live servers have seen no conflict in 10 minutes.")];
  const keyOf = ({ key, is_range: isRange }) => (key ? ` ${isRange ? "from " : ""}${key}` : "");
  const rows = listed.map((conflict) => [
    [code(conflict.table + keyOf(conflict)), " ", inDatabase(conflict)],
    count(conflict.count), count(conflict.failures),
    seconds(conflict.total_ns), seconds(conflict.longest_ns),
  ]);
  return [table(["Rows", "#Conflicts", "#Aborts", "#Waited", "#Longest"], rows)];
}
