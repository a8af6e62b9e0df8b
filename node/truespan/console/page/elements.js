// Every node of the page is made here. A string becomes a text node, and never markup.

const SVG = "http://www.w3.org/2000/svg";

function filled(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children.flat().filter((child) => child !== null && child !== false));
  return node;
}

export const html = (tag, attributes, ...children) =>
  filled(document.createElement(tag), attributes, children);

export const svg = (tag, attributes, ...children) =>
  filled(document.createElementNS(SVG, tag), attributes, children);

export const note = (text) => html("p", { class: "note" }, text);

export const badge = (mood, text) => html("span", { class: `badge ${mood}` }, text);

// A heading that starts with "#" is that of a column of numbers.
export function table(headings, rows) {
  const kind = (at) => (headings[at].startsWith("#") ? { class: "number" } : {});
  const head = headings.map((text, at) => html("th", kind(at), text.replace("#", "")));
  const body = rows.map((row) => html("tr", {}, row.map((cell, at) => html("td", kind(at), cell))));
  return html("table", {}, html("thead", {}, html("tr", {}, head)), html("tbody", {}, body));
}

export function duration(seconds) {
  const [value, unit] = seconds >= 1 ? [seconds, "s"] : [seconds * 1e3, "ms"];
  return `${Number(value < 1 ? value.toFixed(2) : value.toPrecision(3))} ${unit}`;
}

export const count = (number) => number.toLocaleString("en");
