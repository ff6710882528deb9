"use strict";
// The files in the page. Those that are ticked are the recording that is open, so no result can be another's.
const Files = (() => {
  const MAX_BYTES = Number(document.body.dataset.maxBytes);
  const known = new Map(remembered("files") ?? []);
  let ticked = [], nearby = [];

  function list() {
    const focused = document.activeElement.closest("#files") && document.activeElement.value;
    $("files").replaceChildren(...[...known.keys()].map((name) => element("label", { className: "inline" },
      element("input", { type: "checkbox", value: name, checked: ticked.includes(name), onchange: reporting(() =>
        tick(ticked.includes(name) ? ticked.filter((other) => other !== name) : [...ticked, name])) }), ` ${baseName(name)}`)));
    [...$("files").querySelectorAll("input")].find((box) => box.value === focused)?.focus();
    remember("files", [...known]);
    Pressure.list([...known.keys()]);
  }

  function tick(names) {
    // The first input's clock is the recording's, and a comparison wants the video there.
    ticked = names.toSorted((a, b) => (known.get(a) === "sensor") - (known.get(b) === "sensor"));
    list();
    return Review.open(ticked);
  }

  // New files take the place of those ticked. Only a comparison keeps its other half.
  function add(entries) {
    const usable = entries.filter(({ name, kind }) => kind !== "part" && !entries.some((other) =>
      other.name !== name && other.name === name.replace(/\.(dat|mat|atr)$/, ".hea")));
    for (const { name, kind } of usable) known.set(name, kind);
    if (tab === "pressure" || !entries.length) return list();
    if (!usable.length) return tick(ticked); // the data of a header that is open
    const filmed = usable.filter(({ kind }) => kind !== "sensor").slice(0, 1), sensors = usable.filter(({ kind }) => kind === "sensor");
    const kept = ticked.filter((name) => tab === "compare" && filmed[0]?.kind !== "folder" && (known.get(name) === "sensor" ? !sensors.length : !filmed.length));
    return tick([...kept, ...[...filmed, ...sensors].map(({ name }) => name)]);
  }

  async function upload(files) {
    const large = files.find((file) => file.size > MAX_BYTES);
    if (large) throw new Error(`${large.name} is larger than ${MAX_BYTES / 2 ** 30} GB, so nothing was added. Start pulselag ui in its folder, and choose it from the list.`);
    const batch = crypto.randomUUID();
    try {
      for (const [done, file] of files.entries()) {
        showTask("files", { running: `Copying ${file.name}`, share: files.length > 1 ? done / files.length : null });
        await ask("/api/upload", { query: { batch, name: file.name }, file });
      }
    } finally {
      showTask("files", null);
      const place = (name) => files.findIndex((file) => name.endsWith(`/${file.name}`));
      await add((await ask("/api/uploaded", { body: { batch } })).files.sort((a, b) => place(a.name) - place(b.name)));
    }
  }

  async function lookAround() {
    const { recordings, profiles } = await ask("/api/folder");
    nearby = recordings;
    $("nearby").replaceChildren(new Option("or one in this folder", ""), ...nearby.map(({ name }) => new Option(name, name)));
    $("nearby").hidden = !nearby.length;
    $("profiles").replaceChildren(...profiles.map((name) => new Option(name)));
  }

  const addNearby = (name) => add(nearby.filter((entry) => entry.name === name));
  const takeChoice = reporting(() => {
    const name = $("nearby").value;
    [$("nearby").value, $("add-nearby").hidden] = ["", true];
    return addNearby(name);
  });
  // Arrow keys change a closed list at every step, so the keyboard gets a button to end its choice.
  let byKey = false;
  $("nearby").onkeydown = () => { byKey = true; };
  $("nearby").onpointerdown = () => { byKey = false; };
  $("nearby").onchange = () => { if (byKey) $("add-nearby").hidden = !$("nearby").value; else takeChoice(); };
  $("add-nearby").onclick = () => { $("nearby").focus(); takeChoice(); };

  $("add").onclick = () => $("picker").click();
  $("picker").onchange = reporting(() => {
    const files = [...$("picker").files];
    $("picker").value = "";
    return upload(files);
  });
  addEventListener("dragover", (event) => { event.preventDefault(); document.body.classList.add("dropping"); });
  addEventListener("dragleave", () => document.body.classList.remove("dropping"));
  addEventListener("drop", reporting((event) => {
    event.preventDefault();
    document.body.classList.remove("dropping");
    if ([...event.dataTransfer.items].some((item) => item.webkitGetAsEntry?.()?.isDirectory)) {
      throw new Error("A folder cannot be dropped. Start pulselag ui beside it, and choose it from the list.");
    }
    if (tab === "live") showTab("analyze");
    return upload([...event.dataTransfer.files]);
  }));

  function adopt(names) {
    for (const name of names) known.set(name, nearby.find((entry) => entry.name === name)?.kind ?? known.get(name) ?? "sensor");
    ticked = names;
    list();
  }

  return { lookAround, addNearby, adopt, kinds: () => ticked.map((name) => known.get(name)) };
})();
