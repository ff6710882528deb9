"use strict";
// Requests, messages, tabs and plots. Names from files are only ever set as text.
const $ = (id) => document.getElementById(id);
const TOKEN = new URLSearchParams(location.search).get("token");
const address = (path, query = {}) => `${path}?${new URLSearchParams({ ...query, token: TOKEN })}`;
const pause = (ms) => new Promise((resume) => setTimeout(resume, ms));
const commands = { review: "", live: "" };

function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

async function ask(path, { query, body } = {}) {
  const post = body && { method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify(body) };
  const response = await fetch(address(path, query), post).catch(() => { throw new Error("pulselag ui has stopped. Start it again."); });
  const answer = await response.json().catch(() => ({ error: `The request failed (${response.status}).` }));
  if (!response.ok) throw new Error(answer.error);
  return answer;
}

function showMessage(text) {
  $("message").textContent = text ?? "";
  $("message").hidden = !text;
}

// An event handler whose failure is shown to the user.
const reporting = (action) => async (event) => {
  if (event?.type === "submit") event.preventDefault();
  showMessage(null);
  try { await action(event); } catch (error) { showMessage(error.message); }
};

function showList(list, texts) {
  list.replaceChildren(...texts.map((text) => element("li", {}, text)));
  list.hidden = !texts.length;
}

function showBoxes(holder, boxes) {
  holder.replaceChildren(...boxes.map(([name, shares]) => {
    const box = element("div", { className: "box" }, element("span", {}, name));
    ["left", "top", "width", "height"].forEach((side, i) => { box.style[side] = `${shares[i]}%`; });
    return box;
  }));
}

async function showPlots(holder, specs) {
  while (holder.children.length > specs.length) {
    Plotly.purge(holder.lastChild.lastChild);
    holder.lastChild.remove();
  }
  for (const [i, spec] of specs.entries()) {
    if (!holder.children[i]) holder.append(element("figure", {}, element("figcaption", { className: "title" }), element("div", { className: "plot" })));
    const figure = holder.children[i];
    figure.className = spec.half ? "half" : "";
    figure.firstChild.textContent = spec.title;
    figure.lastChild.channel = spec.channel;
    await PulsePlots.draw(figure.lastChild, spec);
  }
}

function press(chosen) {
  for (const button of chosen.parentElement.querySelectorAll("[aria-pressed]")) button.setAttribute("aria-pressed", button === chosen);
}

function showCommand() {
  $("command").textContent = commands[$("live").hidden ? "review" : "live"];
  $("repeat").hidden = !$("command").textContent;
}

for (const button of document.querySelectorAll("[data-tab]")) {
  button.onclick = () => {
    press(button);
    for (const section of document.querySelectorAll("main > section")) section.hidden = section.id !== button.dataset.tab;
    $("chooser").hidden = button.dataset.tab === "live";
    showMessage(null);
    showCommand();
    dispatchEvent(new Event("resize"));
  };
}

$("copy").onclick = reporting(async () => {
  await navigator.clipboard.writeText($("command").textContent);
  $("copy").textContent = "Copied";
  await pause(1200);
  $("copy").textContent = "Copy";
});
