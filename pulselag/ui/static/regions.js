"use strict";
// The sites on a picture: those that were found, until a drawn region overrules them.
function regionEditor(stage, panel, onChange) {
  const SMALLEST_PX = 4;
  let size = [1, 1], regions = [], found = {}, start = null;
  panel.className = "regions";

  function drawBoxes(extra = []) {
    const drawn = [...regions, ...extra];
    const boxes = drawn.length ? drawn.map(({ name, rect }) => [name, rect ?? found[name]]) : Object.entries(found);
    stage.querySelector(".boxes").replaceChildren(...boxes.filter(([, rect]) => rect).map(([name, rect]) => {
      const box = element("div", { className: "box" }, element("span", {}, name));
      ["left", "top", "width", "height"].forEach((side, i) => { box.style[side] = `${(100 * rect[i]) / size[i % 2]}%`; });
      return box;
    }));
  }

  const hint = element("p");
  function explain() {
    const names = Object.keys(found).join(" and ");
    hint.textContent = regions.length ? "Only these regions are measured, the one nearer the heart first."
      : `${names ? `Found: ${names}. To overrule that, drag` : "The sites are found for you. Or drag"} on the picture, nearest the heart first.`;
    drawBoxes();
  }

  function change(changed) {
    regions = changed;
    list();
    onChange();
  }

  function list() {
    panel.replaceChildren(hint, ...regions.map((region) => element("div", { className: "row" },
      element("input", { className: "wide", value: region.name, ariaLabel: "Region name", disabled: !region.rect,
        oninput: (event) => { region.name = event.target.value; drawBoxes(); }, onchange: onChange }),
      element("button", { ariaLabel: `Remove ${region.name}`, onclick: () => change(regions.filter((other) => other !== region)) }, "Remove"))));
    explain();
  }

  function pixel(event) {
    const shown = stage.getBoundingClientRect();
    const along = (offset, length, side) => Math.round(side * Math.min(Math.max(offset / length, 0), 1));
    return [along(event.clientX - shown.left, shown.width, size[0]), along(event.clientY - shown.top, shown.height, size[1])];
  }

  function dragged(event) {
    const end = pixel(event);
    let number = 1;
    while (regions.some((region) => region.name === `site${number}`)) number++;
    return { name: `site${number}`, rect: [Math.min(start[0], end[0]), Math.min(start[1], end[1]), Math.abs(end[0] - start[0]), Math.abs(end[1] - start[1])] };
  }

  stage.onpointerdown = (event) => { start = pixel(event); stage.setPointerCapture(event.pointerId); };
  stage.onpointermove = (event) => start && drawBoxes([dragged(event)]);
  stage.onpointerup = (event) => {
    const region = start && dragged(event);
    start = null;
    if (region && Math.min(...region.rect.slice(2)) >= SMALLEST_PX) change([...regions, region]); else drawBoxes();
  };

  return {
    open(sizePx, texts) {
      [size, found] = [sizePx, {}];
      regions = texts.map((text) => {
        const parts = /^(?:(.*)=)?(\d+,\d+,\d+,\d+)$/.exec(text);
        return parts ? { name: parts[1] ?? "region", rect: parts[2].split(",").map(Number) } : { name: text };
      });
      stage.style.maxWidth = `${(50 * size[0]) / size[1]}vh`;
      list();
    },
    showFound(sites, { drawn = false } = {}) {
      found = drawn && !regions.length ? {} : sites;
      if (!start) explain();
    },
    texts: () => regions.map((region) => (region.rect ? `${region.name}=${region.rect}` : region.name)),
  };
}
