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
    for (const [i, spec] of JSON.parse(specs).entries()) {
      await PulsePlots.draw(elements[i], spec);
      await new Promise((resume) => setTimeout(resume));
    }
    // Paper is narrower than a screen, and printing does not wait for a resize.
    const fit = (width) => elements.forEach((element) => Plotly.relayout(element, {
      width: width && (element.closest(".half") ? width / 2 - 10 : width), autosize: !width }));
    addEventListener("beforeprint", () => fit(680));
    addEventListener("afterprint", () => fit(null));
  }
  document.body.dataset.ready = "true";
})();
