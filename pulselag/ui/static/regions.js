"use strict";
// Scrubbing the video, and drawing and naming regions on it.
const Regions = (() => {
  const SMALLEST_PX = 4;
  let video = null, regions = [], start = null, loading = false;

  const shares = (rect) => rect.map((value, i) => (100 * value) / (i % 2 ? video.height : video.width));
  const drawBoxes = (extra = []) => showBoxes($("boxes"), [...regions, ...extra].filter((r) => r.rect).map((r) => [r.name, shares(r.rect)]));

  function list() {
    $("regions").replaceChildren(...regions.map((region) => element("div", { className: "row" },
      element("input", { className: "wide", value: region.name, ariaLabel: "Region name", disabled: !region.rect,
        oninput: (event) => { region.name = event.target.value; drawBoxes(); } }),
      element("small", {}, region.rect?.join(",") ?? "found on the face"),
      element("button", { onclick: () => { regions = regions.filter((other) => other !== region); list(); } }, "Remove"))));
    drawBoxes();
  }

  function pixel(event) {
    const shown = $("frame").getBoundingClientRect();
    const along = (offset, length, size) => Math.round(size * Math.min(Math.max(offset / length, 0), 1));
    return [along(event.clientX - shown.left, shown.width, video.width), along(event.clientY - shown.top, shown.height, video.height)];
  }

  function dragged(event) {
    const end = pixel(event);
    let number = 1;
    while (regions.some((region) => region.name === `site${number}`)) number++;
    return { name: `site${number}`, rect: [Math.min(start[0], end[0]), Math.min(start[1], end[1]), Math.abs(end[0] - start[0]), Math.abs(end[1] - start[1])] };
  }

  $("stage").onpointerdown = (event) => { start = pixel(event); $("stage").setPointerCapture(event.pointerId); };
  $("stage").onpointermove = (event) => start && drawBoxes([dragged(event)]);
  $("stage").onpointerup = (event) => {
    const region = start && dragged(event);
    if (region && Math.min(...region.rect.slice(2)) >= SMALLEST_PX) regions.push(region);
    start = null;
    list();
  };

  // One frame is fetched at a time, and the latest position always last.
  async function showFrame() {
    $("time").textContent = `${Number($("scrub").value).toFixed(1)} s`;
    if (loading) return;
    const wanted = $("scrub").value;
    loading = true;
    $("frame").src = address("/api/frame", { time_s: wanted, at: Date.now() });
    await $("frame").decode().catch(() => {});
    loading = false;
    if (wanted !== $("scrub").value) showFrame();
  }
  $("scrub").oninput = showFrame;

  function open(facts, texts) {
    video = facts;
    regions = texts.map((text) => {
      const parts = /^(?:(.*)=)?(\d+,\d+,\d+,\d+)$/.exec(text);
      return parts ? { name: parts[1] ?? "region", rect: parts[2].split(",").map(Number) } : { name: text };
    });
    $("video-part").hidden = $("region-part").hidden = !video;
    if (!video) return;
    $("stage").style.maxWidth = `${(70 * video.width) / video.height}vh`;
    Object.assign($("scrub"), { max: video.duration_s || 60, value: 0 });
    list();
    showFrame();
  }

  return { open, texts: () => regions.map((region) => (region.rect ? `${region.name}=${region.rect}` : region.name)) };
})();
