"use strict";
// Opening, analyzing and correcting a recording.
const Review = (() => {
  const HINTS = {
    zoom: "Drag across a waveform to zoom; double-click to see all of it.",
    pan: "Drag a waveform sideways.",
    delete: "Click a beat's R peak or rising edge to delete it.",
    add: "Click the R peak or rising edge of a missed beat.",
    move: "Drag from a beat to where it belongs.",
    exclude: "Drag across a stretch to leave it out.",
  };
  let shown = {}, tool = "zoom", polling = false;

  async function showResult() {
    const { result } = await ask("/api/result");
    $("result").hidden = !result;
    const channels = Object.entries(result?.summary.channels ?? {});
    $("ecg").replaceChildren(...channels.filter(([, channel]) => channel.kind === "ecg").map(([name]) => new Option(name)));
    if (!result) return;
    $("headlines").replaceChildren(...result.headlines.map((card) => element("div", { className: "headline" },
      element("span", {}, card.label), element("strong", {}, card.value), element("span", {}, card.detail))));
    showList($("warnings"), result.summary.warnings);
    $("undo").disabled = !result.edits;
    $("undo").textContent = result.edits ? `Undo (${result.edits})` : "Undo";
    await showPlots($("plots"), result.plots);
    chooseTool();
  }

  async function show({ review }) {
    $("welcome").hidden = Boolean(review);
    $("setup").hidden = !review;
    if (!review) return;
    const before = String(shown.inputs) === String(review.inputs) ? shown : {};
    shown = review;
    if (!before.inputs) {
      [$("files").value, $("second").value] = [review.inputs[0], review.inputs[1] ?? ""];
      $("options").value = review.options;
      Regions.open(review.video, review.roi);
      PulsePlots.forget();
    }
    const { running, share, error } = review.task;
    $("task").hidden = !running;
    $("task-name").textContent = running ?? "";
    if (share === null) $("progress").removeAttribute("value"); else $("progress").value = share;
    for (const id of ["analyze", "make-map", "make-magnified"]) $(id).disabled = Boolean(running);
    if (error) showMessage(error);
    commands.review = review.command;
    showCommand();
    const finished = !running && (before.task?.running || !before.inputs);
    $("map-switch").hidden = !review.has_map;
    $("map").hidden = !(review.has_map && $("show-map").checked);
    $("magnified").hidden = !review.magnified;
    if (review.has_map && (finished || !before.has_map)) $("map").src = address("/api/map", { at: Date.now() });
    if (review.magnified && review.magnified !== before.magnified) $("magnified").src = address("/api/magnified", { at: Date.now() });
    if (review.revision !== before.revision) await showResult();
    if (running && !polling) {
      polling = true;
      await pause(250);
      const state = await ask("/api/state").finally(() => { polling = false; });
      await show(state);
    }
  }

  const act = async (action, body = {}) => show(await ask(`/api/${action}`, { body }));
  const settings = () => ({ roi: Regions.texts(), options: $("options").value });

  function chooseTool() {
    $("hint").textContent = HINTS[tool];
    for (const plot of $("plots").querySelectorAll(".plot")) {
      Plotly.relayout(plot, { dragmode: tool === "zoom" || tool === "pan" ? tool : false });
    }
  }

  function pointed(event, plot) {
    const area = plot.querySelector(".nsewdrag").getBoundingClientRect();
    const [from, to] = plot.layout.xaxis.range;
    return from + ((event.clientX - area.left) / area.width) * (to - from);
  }

  $("plots").addEventListener("pointerdown", (down) => {
    const plot = down.target.closest(".plot");
    if (!plot?.channel || !down.target.matches(".nsewdrag") || tool === "zoom" || tool === "pan") return;
    addEventListener("pointerup", reporting(async (up) => {
      if ((tool === "move" || tool === "exclude") && Math.abs(up.clientX - down.clientX) < 2) return;
      await act("edit", { action: tool, channel: plot.channel, time_s: pointed(down, plot), to_s: pointed(up, plot) });
    }), { once: true });
  }, true);

  for (const button of document.querySelectorAll("[data-tool]")) {
    button.onclick = () => { press(button); tool = button.dataset.tool; chooseTool(); };
  }
  $("open").onclick = reporting(() => { shown = {}; return act("open", { paths: [$("files").value, $("second").value].filter(Boolean) }); });
  $("analyze").onclick = reporting(() => act("analyze", settings()));
  $("make-map").onclick = reporting(() => act("map", settings()));
  $("make-magnified").onclick = reporting(() => act("magnify", { preset: $("preset").value }));
  $("cancel").onclick = reporting(() => act("cancel"));
  $("undo").onclick = reporting(() => act("undo"));
  $("show-map").onchange = () => { $("map").hidden = !$("show-map").checked; };
  $("report").href = address("/api/report");
  $("make-denoised").onclick = reporting(async () => {
    $("make-denoised").disabled = true;
    const query = { channel: $("ecg").value, method: $("method").value, from_s: $("from").value };
    const { plots } = await ask("/api/denoise", { query }).finally(() => { $("make-denoised").disabled = false; });
    await showPlots($("denoise-plots"), plots);
  });

  async function listFiles() {
    const names = await ask("/api/files");
    $("files").replaceChildren(...names.map((name) => new Option(name, name)));
    $("second").replaceChildren(new Option("nothing else", ""), ...names.map((name) => new Option(name, name)));
  }

  return { listFiles, show };
})();
