// Puts the map together.

async function startMap() {
  const world = JSON.parse(byId("map-data").textContent), canvas = byId("canvas"), context = canvas.getContext("2d");
  const stations = JSON.parse(new TextDecoder().decode(await inflate(world.stations)));
  const sourceColours = new Map(world.layers.at(-1).categories), buffer = document.createElement("canvas");
  const side = Math.sqrt(world.lattice[0].length);
  // The offset keeps a coordinate of 0 from being read as no data.
  const lattice = world.lattice.map((values) => ({ rows: side, columns: side, codes: values.map((value) => value + 1000) }));
  world.shade = await unpackShade(world.shade);
  await Promise.all([unpackRaster(world.sea), unpackRaster(world.layers[0].raster)]);
  let layer = world.layers[0], selected = -1;
  const view = new View(canvas, world.height, { draw, pick, hover });

  const covering = () => layer.name === "coverage";
  // As on the print figures: heights of all land stations, and other values of the used ones.
  const coloured = (i) => Boolean(layer.column) && stations[layer.column][i] !== null
    && (layer.column === "height_residual" ? stations.land[i] === 1 : stations.state[i] === 0);
  const marked = (i) => stations.state[i] === EXCLUDED && byId("show-excluded").checked && !coloured(i);
  const visible = (i) => marked(i) || coloured(i) || byId("show-stations").checked || covering();

  function stroke(lines, colour, width) {
    context.beginPath();
    for (const line of lines) {
      for (let i = 0; i < line.length; i += 2) context[i ? "lineTo" : "moveTo"](...view.toScreen(line[i], line[i + 1]));
    }
    Object.assign(context, { strokeStyle: colour, lineWidth: width }).stroke();
  }

  function label(text, x, y, textAlign) {
    Object.assign(context, { font: "11px system-ui, sans-serif", textAlign, lineJoin: "round", lineWidth: 3 });
    Object.assign(context, { strokeStyle: "#fffc", fillStyle: "#1c2430" }).strokeText(text, x, y);
    context.fillText(text, x, y);
  }

  function drawFurniture() {
    const [left, top] = view.toScreen(0, 0), [right, bottom] = view.toScreen(1, world.height);
    context.save();
    context.beginPath();
    context.rect(left, top, right - left, bottom - top);
    context.clip();
    stroke(world.graticule.map((line) => line[2]), "#1c243030", 1);
    stroke(world.coast, "#1c2430", 1);
    let written = -Infinity;
    for (const [text, meridian, line] of world.graticule) {
      const own = meridian ? 0 : 1, edge = meridian ? Math.max(view.top, 0) : Math.max(view.left, 0);
      let best = 0;
      for (let i = 0; i < line.length; i += 2) if (Math.abs(line[i + 1 - own] - edge) < Math.abs(line[best + 1 - own] - edge)) best = i;
      const [x, y] = view.toScreen(line[best], line[best + 1]);
      if (meridian && x > written && x + 7 * text.length < right) {
        label(text, x + 3, Math.max(top, 0) + 13, "left");
        written = x + 7 * text.length + 6;
      } else if (!meridian && y > Math.max(top, 0) + 28) label(text, Math.max(left, 0) + 4, y - 3, "left");
    }
    context.restore();
    const room = 110 * world.metres / view.scale, power = 10 ** Math.floor(Math.log10(room));
    const metres = [5, 2, 1].map((step) => step * power).find((length) => length <= room);
    byId("ruler").textContent = metres >= 1000 ? `${metres / 1000} km` : `${metres} m`;
    byId("ruler").style.width = `${110 * metres / room}px`;
  }

  function ring(i, radius, fillStyle, strokeStyle, lineWidth) {
    context.beginPath();
    context.arc(...view.toScreen(stations.x[i], stations.y[i]), radius, 0, 2 * Math.PI);
    Object.assign(context, { fillStyle, strokeStyle, lineWidth }).fill();
    context.stroke();
  }

  function drawStations() {
    const size = Math.max(layer.column && stations.id.length < 10000 ? 3.5 : 1.3, Math.min(6, 0.32 * view.scale / Math.sqrt(stations.id.length)));
    const shown = [], excluded = [];
    for (let i = 0; i < stations.id.length; i++) {
      const [x, y] = view.toScreen(stations.x[i], stations.y[i]);
      if (!visible(i) || x < -9 || y < -9 || x > view.width + 9 || y > canvas.clientHeight + 9) continue;
      if (marked(i)) excluded.push(i);
      else shown.push([i, x, y]);
    }
    const values = stations[layer.column];
    if (values) shown.sort(([a], [b]) => Math.abs(values[a]) - Math.abs(values[b]));
    for (const [i, x, y] of shown) {
      const at = coloured(i) ? colourIndex(layer, values[i]) : -1;
      if (at >= 0) context.fillStyle = `rgb(${layer.colours.slice(at, at + 3)})`;
      else context.fillStyle = covering() ? sourceColours.get(decoded(stations.source, i)) : "#1c2430c0";
      if (size < 4) context.fillRect(x - size / 2, y - size / 2, size, size);
      else ring(i, size / 2 + 0.5, context.fillStyle, "#fffa", 0.8);
    }
    const radius = Math.max(1.6, Math.min(4.5, 70 / Math.sqrt(excluded.length)));
    for (const i of excluded) ring(i, radius, "#e0146c", "#fff", radius / 3.2);
    if (selected >= 0) for (const [colour, width] of [["#fff", 5], ["#1c2430", 2]]) ring(selected, 11, "#0000", colour, width);
  }

  function draw(moving) {
    const ratio = Math.min(devicePixelRatio, 2), detail = moving ? 0.5 : ratio;
    const sized = (target, factor) => Object.assign(target, {
      width: Math.max(1, Math.round(view.width * factor)), height: Math.max(1, Math.round(canvas.clientHeight * factor)),
    });
    const image = new ImageData(sized(buffer, detail).width, buffer.height);
    const style = { relief: byId("show-relief").checked, contours: byId("show-contours").checked && !moving, lineWidth: 0.5 + 0.45 * ratio };
    paint(image, world, layer, { left: view.left, top: view.top, scale: view.scale * detail }, style);
    buffer.getContext("2d").putImageData(image, 0, 0);
    context.drawImage(buffer, 0, 0, sized(canvas, ratio).width, canvas.height);
    context.scale(ratio, ratio);
    drawFurniture();
    drawStations();
    canvas.dataset.layer = layer.name;
  }

  function stationAt(column, row, wanted) {
    let found = -1, closest = 12;
    for (let i = 0; i < stations.id.length; i++) {
      const dx = (stations.x[i] - view.left) * view.scale - column, dy = (stations.y[i] - view.top) * view.scale - row;
      const away = Math.sqrt(dx * dx + dy * dy) - (stations.state[i] === EXCLUDED ? 3 : 0);
      if (away < closest && wanted(i)) [found, closest] = [i, away];
    }
    return found;
  }

  function select(i) {
    selected = i;
    showStation(stations, i, world.flags, world.digits);
    view.refresh();
  }

  function pick(column, row) {
    hover(column, row);
    const seen = stationAt(column, row, visible), i = seen >= 0 ? seen : stationAt(column, row, () => true);
    if (i >= 0) select(i);
  }

  function hover(column, row) {
    const [across, y] = view.toSheet(column, row), down = y / world.height;
    const inside = across >= 0 && across <= 1 && down >= 0 && down <= 1;
    const where = inside ? position(...lattice.map((values) => bilinear(values, across, down) - 1000), Math.max(3, Math.ceil(7.5 - Math.log10(world.metres)))) : "";
    const digits = Math.max(1, 1 - Math.floor(Math.log10(layer.interval ?? 1)));
    byId("readout").textContent = inside && layer.colours && layer.raster ? `${where} · ${number(valueAt(layer, across, down), digits, layer.unit)}` : where;
    canvas.style.cursor = stationAt(column, row, visible) >= 0 ? "pointer" : "";
  }

  function visit(i) {
    select(i);
    view.centre(stations.x[i], stations.y[i], Math.max(view.scale, 5 * view.whole));
  }

  for (const choice of world.layers) {
    const button = element("button", "", choice.title);
    button.setAttribute("aria-pressed", choice === layer);
    button.addEventListener("click", async () => {
      await unpackRaster(choice.raster);
      layer = choice;
      for (const other of byId("layers").children) other.setAttribute("aria-pressed", other === button);
      showLegend(layer);
      view.refresh();
    });
    byId("layers").append(button);
  }
  byId("switches").addEventListener("change", () => view.refresh());
  byId("zoom-in").addEventListener("click", () => view.zoom(2));
  byId("zoom-out").addEventListener("click", () => view.zoom(0.5));
  byId("zoom-all").addEventListener("click", () => view.fit());
  byId("search").addEventListener("input", (event) => listStations(stations, event.target.value.trim().toLowerCase(), visit, world.digits));
  showLegend(layer);
  listStations(stations, "", visit, world.digits);
}

startMap();
