"use strict";
// Watching a live capture. This script loads last, so it also starts the page.
(() => {
  let running = false;

  async function streamPictures() {
    while (running) {
      if (!$("live-stage").hidden && !$("live").hidden) {
        const next = Object.assign(new Image(), { src: address("/api/live/frame", { at: Date.now() }), id: "live-frame", alt: $("live-frame").alt });
        await next.decode().then(() => $("live-frame").replaceWith(next), () => {});
      }
      await pause(60);
    }
  }

  async function watch() {
    running = true;
    streamPictures();
    while (running) {
      const live = await ask("/api/live").catch((error) => { running = false; throw error; });
      running = live.running;
      $("start").disabled = running;
      $("stop").disabled = $("marks").hidden = !running;
      $("live-line").textContent = running ? live.line : `Saved as ${live.folder}. Open it under Analyze.`;
      $("live-stage").hidden = !live.has_picture;
      showList($("live-sites"), live.sites);
      showList($("live-messages"), live.messages);
      showBoxes($("live-boxes"), Object.entries(live.boxes));
      commands.live = live.command;
      showCommand();
      if (!$("live").hidden) await showPlots($("live-plots"), live.plots);
      await pause(500);
    }
    await Review.listFiles();
  }

  $("sources").onsubmit = reporting(async () => {
    await ask("/api/live/start", { body: Object.fromEntries(new FormData($("sources"))) });
    await watch();
  });
  $("stop").onclick = reporting(() => ask("/api/live/stop", { body: {} }));
  $("marks").onsubmit = reporting(async () => {
    $("marked").textContent = (await ask("/api/live/mark", { body: { text: $("mark").value } })).message;
    $("mark").value = "";
  });

  reporting(async () => {
    await Review.listFiles();
    const state = await ask("/api/state");
    await Promise.all([Review.show(state), state.capturing && watch()]);
  })();
})();
