// The plots and plotly.js are stored compressed, which keeps the file small enough to send.
(async () => {
  const unzip = (id) => {
    const packed = new Blob([PulsePlots.bytes(document.getElementById(id).textContent)]);
    return new Response(packed.stream().pipeThrough(new DecompressionStream("gzip"))).text();
  };
  const elements = [...document.querySelectorAll(".plot")];
  if (elements.length) {
    const [library, specs] = await Promise.all([unzip("plotly-library"), unzip("plot-data")]);
    document.head.append(Object.assign(document.createElement("script"), { textContent: library }));
    const plots = JSON.parse(specs);
    async function drawShown() {
      for (const [i, element] of elements.entries()) {
        if (element.drawn || element.closest("details:not([open])")) continue;
        element.drawn = true;
        await PulsePlots.draw(element, plots[i]);
        await new Promise((resume) => setTimeout(resume));
      }
    }
    addEventListener("toggle", drawShown, true);
    await drawShown();
  }
  document.body.dataset.ready = "true";
})();
