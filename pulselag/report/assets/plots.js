"use strict";
// Draws the plots that report/plots.py describes.
const PulsePlots = (() => {
  const GAP = -32768;
  const MAX_POINTS = 3000;
  const linked = new Map();

  function bytes(base64) {
    const text = atob(base64);
    const out = new Uint8Array(text.length);
    for (let i = 0; i < text.length; i++) out[i] = text.charCodeAt(i);
    return out;
  }

  function unpack(trace) {
    if (trace.wave) {
      const levels = new Int16Array(bytes(trace.wave.steps).buffer);
      for (let i = 1; i < levels.length; i++) levels[i] += levels[i - 1];
      return { ...trace.wave, levels };
    }
    if (trace.x32 === undefined) return null;
    return { x: new Float32Array(bytes(trace.x32).buffer), y: new Float32Array(bytes(trace.y32).buffer) };
  }

  // The lowest and highest sample of each group keep every peak visible at any zoom.
  function visibleWave(wave, range) {
    const { levels, start, step, zero, scale } = wave;
    const first = range ? Math.max(0, Math.floor((range[0] - start) / step)) : 0;
    const stop = range ? Math.min(levels.length, Math.ceil((range[1] - start) / step) + 1) : levels.length;
    const group = Math.max(1, Math.ceil((2 * (stop - first)) / MAX_POINTS));
    const x = [], y = [];
    for (let i = first; i < stop; i += group) {
      let low = i, high = i;
      for (let j = i + 1; j < Math.min(i + group, stop); j++) {
        if (levels[j] < levels[low]) low = j;
        if (levels[j] > levels[high]) high = j;
      }
      for (const j of low === high ? [low] : [Math.min(low, high), Math.max(low, high)]) {
        x.push(start + j * step);
        y.push(levels[j] === GAP ? null : zero + levels[j] * scale);
      }
    }
    return { x, y };
  }

  function visiblePoints(points, range, thin) {
    const inside = [];
    points.x.forEach((x, i) => { if (!thin || !range || (x >= range[0] && x <= range[1])) inside.push(i); });
    const every = thin ? Math.max(1, Math.ceil(inside.length / (MAX_POINTS / 4))) : 1;
    const shown = inside.filter((_, i) => i % every === 0);
    return { x: shown.map((i) => points.x[i]), y: shown.map((i) => (Number.isNaN(points.y[i]) ? null : points.y[i])) };
  }

  async function draw(element, spec) {
    const sources = spec.data.map(unpack);
    const config = { responsive: true, staticPlot: Boolean(spec.still), displaylogo: false, doubleClick: "autosize",
      modeBarButtons: [["zoom2d", "pan2d", "zoomIn2d", "zoomOut2d", "autoScale2d", "toImage"]] };
    const axis = { gridcolor: "#e8ecf0", zerolinecolor: "#d5dbe1", automargin: !spec.still };
    const render = (range) => {
      element.range = range;
      const data = spec.data.map(({ wave, x32, y32, ...trace }, i) => ({
        ...trace,
        ...(sources[i] && (wave ? visibleWave(sources[i], range)
          : visiblePoints(sources[i], range, spec.link && trace.mode === "markers"))),
      }));
      return Plotly.react(element, data, {
        ...spec.layout,
        xaxis: { ...axis, ...spec.layout.xaxis, range: range && [...range], autorange: !range },
        yaxis: { ...axis, ...spec.layout.yaxis, fixedrange: Boolean(spec.link), showticklabels: !spec.still },
        dragmode: element.layout?.dragmode ?? spec.layout.dragmode,
        margin: spec.still ? { l: 8, r: 8, t: 4, b: 22 } : { l: 56, r: 12, t: 28, b: 42 },
        font: { family: "system-ui, sans-serif", size: 12, color: "#26313c" },
        legend: { orientation: "h", x: 0, y: 1, yref: "container", yanchor: "top", bgcolor: "rgba(0,0,0,0)", uirevision: 1 },
      }, config);
    };
    await render(linked.get(spec.link)?.range ?? spec.layout.xaxis.range);
    if (!spec.link) return;
    if (!linked.has(spec.link)) linked.set(spec.link, { renderers: new Map() });
    const group = linked.get(spec.link);
    group.renderers.set(element, render);
    element.removeAllListeners("plotly_relayout");
    element.on("plotly_relayout", (change) => {
      if (!Object.keys(change).some((key) => key.startsWith("xaxis."))) return;
      group.range = change["xaxis.autorange"] ? undefined : [...element.layout.xaxis.range];
      group.renderers.forEach((redraw, shown) => (shown.isConnected ? redraw(group.range) : group.renderers.delete(shown)));
    });
  }

  // Paper is narrower than a screen, and printing does not wait for a resize.
  function fit(width) {
    for (const element of [...document.querySelectorAll(".js-plotly-plot")].filter((each) => each.offsetParent)) {
      Plotly.relayout(element, { width: width && (element.closest(".half") ? width / 2 - 10 : width), height: width && 190, autosize: !width });
    }
  }
  addEventListener("beforeprint", () => fit(680));
  addEventListener("afterprint", () => fit(null));

  return { draw, bytes, forget: () => linked.clear() };
})();
