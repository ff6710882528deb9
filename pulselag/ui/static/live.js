"use strict";
// Watching a live capture, and drawing regions on it.
const Live = (() => {
  const regions = regionEditor($("live-stage"), $("live-regions"), reporting(() => ask("/api/live/regions", { body: { roi: regions.texts() } })));
  let running = false;

  async function streamPictures() {
    while (running) {
      if (!$("live-picture").hidden && tab === "live") {
        const next = Object.assign(new Image(), { src: address("/api/live/frame", { at: Date.now() }), id: "live-frame", alt: $("live-frame").alt, draggable: false });
        await next.decode().then(() => $("live-frame").replaceWith(next), () => {});
      }
      await pause(60);
    }
  }

  async function watch() {
    running = true;
    $("live-picture").hidden = true;
    streamPictures();
    for (let first = true; running; first = false) {
      const live = await ask("/api/live").catch((error) => { running = false; throw error; });
      running = live.running;
      if (first && live.size_px) regions.open(live.size_px, live.roi);
      $("start").disabled = $("find-devices").disabled = $("open-capture").hidden = running;
      $("stop").disabled = $("marks").hidden = !running;
      $("live-line").textContent = running ? live.line : `Saved as ${live.folder}.`;
      $("live-picture").hidden = !(live.has_picture && running);
      $("open-capture").onclick = reporting(async () => { await Files.lookAround(); Files.addNearby(live.folder); showTab("analyze"); });
      showList($("live-sites"), live.sites);
      showList($("live-messages"), live.messages);
      regions.showFound(Object.fromEntries(Object.entries(live.boxes).map(([name, shares]) => [name, shares.map((share, i) => (share * live.size_px[i % 2]) / 100)])));
      showCommand({ live: live.command });
      if (tab === "live") await showPlots($("live-plots"), live.plots);
      if (running) await pause(500);
    }
    await Files.lookAround();
  }

  $("sources").onsubmit = reporting(async () => {
    showTask("live", { running: "Opening the devices", share: null });
    await ask("/api/live/start", { body: Object.fromEntries(new FormData($("sources"))) }).finally(() => showTask("live", null));
    await watch();
  });
  $("stop").onclick = reporting(() => ask("/api/live/stop", { body: {} }));
  $("marks").onsubmit = reporting(async () => {
    $("marked").textContent = (await ask("/api/live/mark", { body: { text: $("mark").value } })).message;
    $("mark").value = "";
  });
  $("find-devices").onclick = reporting(async () => {
    const { devices } = await ask("/api/live/devices");
    const found = devices.filter(({ option, value }) => value && (option === "--camera" || option === "--serial"));
    for (const kind of ["camera", "serial"]) {
      const own = found.filter(({ option }) => option === `--${kind}`);
      $(`${kind}-list`).replaceChildren(...own.map(({ value, description }) => new Option(description, value)));
      $("sources").elements[kind].value = own[0]?.value ?? "";
    }
    $("live-line").textContent = found.length ? `Found: ${found.map(({ description }) => description).join(", ")}.` : "No camera or serial port was found.";
  });

  return { watch };
})();
