// The words beside the map. Users' text is only ever set as text, never as markup.

const byId = (id) => document.getElementById(id);
const decoded = (column, i) => column.values[column.codes[i]];
const EXCLUDED = 2;

function element(tag, className, ...children) {
  const made = Object.assign(document.createElement(tag), { className });
  made.append(...children);
  return made;
}

function number(value, digits, unit = "") {
  return value === null || Number.isNaN(value) ? "–" : `${value.toFixed(digits).replace(/^-(?=[0.]*$)/, "").replace("-", "−")} ${unit}`.trim();
}

function position(longitude, latitude, digits) {
  const east = ((longitude + 540) % 360) - 180;
  return `${Math.abs(east).toFixed(digits)}°${east < 0 ? "W" : "E"}, ${Math.abs(latitude).toFixed(digits)}°${latitude < 0 ? "S" : "N"}`;
}

function shellWord(text) {
  return /^[\w./:-]+$/.test(text) ? text : `'${text.replaceAll("'", "'\\''")}'`;
}

const stationName = (stations, i) => stations.id[i] || `line ${stations.line[i]}`;

function showLegend(layer) {
  if (layer.categories) {
    return byId("legend").replaceChildren(element("div", "keys", ...layer.categories.map(([name, colour]) => {
      const swatch = element("i", "swatch");
      swatch.style.background = colour;
      return element("span", "", swatch, name);
    })));
  }
  const bar = element("div", "bar"), ticks = element("div", "ticks");
  const stops = Array.from({ length: 18 }, (_, i) => `rgb(${layer.colours.slice(45 * i, 45 * i + 3)})`);
  bar.style.background = `linear-gradient(to right, ${stops})`;
  const every = layer.interval * (layer.interval.toExponential()[0] === "5" ? 4 : 5);
  for (let step = Math.ceil(layer.low / every); step * every <= layer.high; step++) {
    const tick = element("span", "", String(Number((step * every).toPrecision(6))).replace("-", "−"));
    tick.style.left = `${100 * (step * every - layer.low) / (layer.high - layer.low)}%`;
    ticks.append(tick);
  }
  const caption = `${layer.title}${layer.unit ? ` [${layer.unit}]` : ""}.${layer.contour ? ` Contour interval ${layer.contour}.` : ""}`;
  byId("legend").replaceChildren(element("div", "scale", bar, ticks), element("span", "muted", caption));
}

// `digits` is the number of decimals of a value in mGal.
function showStation(stations, i, meanings, digits) {
  const source = decoded(stations.source, i), file = decoded(stations.file, i), state = stations.state[i];
  const facts = {
    Source: source,
    From: file ? `${file}, line ${stations.line[i]}` : "–",
    Position: position(stations.longitude[i], stations.latitude[i], digits + 3),
    Height: number(stations.physical_height[i], digits - 1, "m"),
    "Less DEM": number(stations.height_residual[i], digits - 1, "m"),
    Bouguer: number(stations.complete_bouguer_anomaly[i], digits, "mGal"),
    "CV residual": number(stations.cv_residual[i], digits, "mGal"),
  };
  const words = decoded(stations.flags, i).split(" ").filter(Boolean);
  byId("station").replaceChildren(
    element("h3", "", element("span", "", stationName(stations, i)),
      element("span", `badge state${state}`, ["used", "set aside", "excluded"][state])),
    ...words.map((word) => element("p", "reason", element("code", "", word), `: ${meanings[word] ?? ""}`)),
    element("dl", "", ...Object.entries(facts).flatMap(([name, text]) => [element("dt", "", name), element("dd", "", text)])),
    file ? element("pre", "", `isogal explain PROJECT ${shellWord(`${file}:${stations.line[i]}`)} --source=${shellWord(source)}`) : "",
  );
}

// With no query, lists the excluded stations, which come first and worst first.
function listStations(stations, query, choose, digits) {
  const found = [];
  for (let i = 0; i < stations.id.length && found.length < 200; i++) {
    if (query ? stationName(stations, i).toLowerCase().includes(query) : stations.state[i] === EXCLUDED) found.push(i);
  }
  byId("found").replaceChildren(...found.map((i) => {
    const button = element("button", "", element("b", "", stationName(stations, i)),
      element("span", "muted", decoded(stations.source, i)), element("span", "", number(stations.cv_residual[i], digits - 1)));
    button.addEventListener("click", () => choose(i));
    return button;
  }));
  if (!found.length) byId("found").append(element("p", "muted", query ? "No such station on this map." : "None to show."));
  byId("found-title").textContent = query ? "Matching stations" : "Excluded, worst first";
}
