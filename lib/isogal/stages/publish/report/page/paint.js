// Unpacks the map's rasters and paints them, pixel by pixel, so that contours stay sharp at any zoom.

async function inflate(text) {
  const bytes = Uint8Array.from(atob(text), (character) => character.charCodeAt(0));
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"));
  return new Uint8Array(await new Response(stream).arrayBuffer());
}

async function unpackRaster(raster) {
  if (!raster || raster.codes) return raster;
  const bytes = await inflate(raster.packed);
  const codes = new Uint16Array(bytes.length / 2);
  for (let i = 0, sum = 0; i < codes.length; i++) {
    codes[i] = sum = (sum + bytes[i] + 256 * bytes[i + codes.length]) & 0xffff;
  }
  return Object.assign(raster, { codes });
}

async function unpackShade(uri) {
  const image = Object.assign(new Image(), { src: uri });
  await image.decode();
  const { width, height } = image;
  const context = Object.assign(document.createElement("canvas"), { width, height }).getContext("2d");
  context.drawImage(image, 0, 0);
  const pixels = context.getImageData(0, 0, width, height).data;
  return { rows: height, columns: width, codes: Uint16Array.from({ length: width * height }, (_, i) => pixels[4 * i] + 1) };
}

// `across` and `down` run from 0 to 1 over the raster. A code of 0 is no data.
function nearest({ rows, columns, codes }, across, down) {
  return codes[Math.round(down * (rows - 1)) * columns + Math.round(across * (columns - 1))];
}

function bilinear({ rows, columns, codes }, across, down) {
  const x = across * (columns - 1), y = down * (rows - 1);
  const column = Math.min(x | 0, columns - 2), row = Math.min(y | 0, rows - 2);
  const right = x - column, below = y - row, i = row * columns + column;
  const a = codes[i], b = codes[i + 1], c = codes[i + columns], d = codes[i + columns + 1];
  const wa = (1 - right) * (1 - below), wb = right * (1 - below), wc = (1 - right) * below, wd = right * below;
  const weight = (a ? wa : 0) + (b ? wb : 0) + (c ? wc : 0) + (d ? wd : 0);
  return weight > 0.5 ? (a * wa + b * wb + c * wc + d * wd) / weight : NaN;
}

function valueAt(layer, across, down) {
  return layer.zero + layer.step * bilinear(layer.raster, across, down);
}

// Where the red of this value stands in the layer's colours.
function colourIndex(layer, value) {
  return 3 * Math.max(0, Math.min(255, Math.floor(256 * (value - layer.low) / (layer.high - layer.low))));
}

// `view` maps a pixel to the sheet: x = left + column / scale.
function paint(image, world, layer, view, { relief, contours, lineWidth }) {
  const { width, height, data } = image;
  const continuous = Boolean(layer.colours && layer.raster), colours = Uint8Array.from(layer.colours ?? []);
  const palette = (layer.categories ?? []).map(([, hex]) => [1, 3, 5].map((i) => parseInt(hex.slice(i, i + 2), 16)));
  const above = new Float32Array(width).fill(NaN);
  for (let row = 0; row < height; row++) {
    const down = (view.top + (row + 0.5) / view.scale) / world.height;
    if (down < 0 || down > 1) continue;
    for (let column = 0, before = NaN; column < width; column++) {
      const across = view.left + (column + 0.5) / view.scale;
      if (across < 0 || across > 1) continue;
      const value = continuous ? valueAt(layer, across, down) : NaN;
      const category = !continuous && layer.raster ? nearest(layer.raster, across, down) : 0;
      let red = 238, green = 237, blue = 233, ink = 0;
      if (value === value) {
        const i = colourIndex(layer, value);
        red = colours[i], green = colours[i + 1], blue = colours[i + 2];
        if (contours && layer.contour) {
          const dx = value - before, dy = value - above[column], slope = Math.sqrt(dx * dx + dy * dy) / layer.contour;
          const level = value / layer.contour, pixelsAway = Math.abs(level - Math.round(level)) / slope;
          // Contours fade where they would crowd.
          if (pixelsAway < lineWidth) ink = 0.45 * (1 - pixelsAway / lineWidth) * Math.max(0, 1 - 2.5 * slope * lineWidth);
        }
      } else if (category) {
        [red, green, blue] = palette[category - 1];
      } else if (continuous) {
        red = green = blue = nearest(world.sea, across, down) ? 176 : 158;
      } else if (nearest(world.sea, across, down)) {
        red = 226, green = 234, blue = 241;
      }
      before = above[column] = value;
      const light = relief ? (continuous && value !== value ? 0.12 : 0.3) * (bilinear(world.shade, across, down) - 129) / 127 : 0;
      const keep = (1 - Math.abs(light)) * (1 - ink), add = light > 0 ? 255 * light * (1 - ink) : 0;
      const at = 4 * (row * width + column);
      data[at] = red * keep + add, data[at + 1] = green * keep + add, data[at + 2] = blue * keep + add, data[at + 3] = 255;
    }
  }
}
