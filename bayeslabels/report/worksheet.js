// Adds sorting, filtering and decisions to a list that can be read without them.
// Users' text is only ever read from and written to attributes and text nodes.
(() => {
  "use strict";
  const sheet = document.getElementById("review");
  const list = sheet.querySelector(".rows");
  const rows = [...list.children];
  const byId = (id) => document.getElementById(id);
  const decides = Boolean(sheet.dataset.table);
  const store = `bayeslabels ${sheet.dataset.table} ${sheet.dataset.title}`;
  const WORDS = { k: "keep", c: "change", u: "unsure" };
  const hasLabels = decides && byId("labels").content.children.length > 0;
  let decisions = new Map();
  let stored = true;

  // Each decision is stored under a key of its own, so that no tab writes over another's.
  function load() {
    try {
      const found = new Map(JSON.parse(localStorage.getItem(store) || "[]")); // an older page's list
      for (const key of Object.keys(localStorage).filter((key) => key.startsWith(`${store} [`))) {
        found.set(key.slice(store.length + 1), JSON.parse(localStorage.getItem(key)));
      }
      decisions = found;
    } catch {
      stored = false;
    }
  }

  function refresh() {
    if (stored) load();
    rows.forEach(show);
    count();
  }

  // A decision is about a row under one label, so it does not outlive a correction.
  const keyOf = (row) => JSON.stringify([row.dataset.row, row.dataset.given]);

  // Without labels, "change" approves the suggestion that was shown, and no other.
  function decisionOf(row) {
    const found = decisions.get(keyOf(row));
    const approvesAnother = !hasLabels && found?.word === "change"
      && (found.seen ?? row.dataset.suggested) !== row.dataset.suggested;
    return found && !approvesAnother ? found : { word: "", label: "" };
  }

  function decide(row, word, label) {
    const others = [...row.querySelectorAll("option")].map((option) => option.value);
    const usual = others.includes(row.dataset.suggested) ? row.dataset.suggested : others[0];
    const chosen = word === "change" ? label ?? usual ?? "" : "";
    const decision = { word, label: chosen, seen: row.dataset.suggested };
    decisions.set(keyOf(row), decision);
    try {
      localStorage.setItem(`${store} ${keyOf(row)}`, JSON.stringify(decision));
    } catch {
      stored = false;
    }
    show(row);
    count();
  }

  function show(row) {
    const { word, label } = decisionOf(row);
    row.dataset.decision = word;
    for (const button of row.querySelectorAll("button")) {
      button.setAttribute("aria-pressed", button.value === word);
    }
    const choice = row.querySelector("select");
    if (choice) {
      choice.hidden = word !== "change";
      choice.value = label;
    }
  }

  function count() {
    const shown = rows.filter((row) => !row.hidden).length;
    const done = rows.filter((row) => decisionOf(row).word).length;
    const warning = stored ? "" : " This browser stores nothing: download before you leave.";
    byId("tally").textContent = `${shown} shown.` + (decides ? ` ${done} of ${rows.length} decided.${warning}` : "");
  }

  function addControls(row) {
    const group = document.createElement("div");
    group.className = "decide";
    group.setAttribute("role", "group");
    group.setAttribute("aria-label", `Decision for ${sheet.dataset.key} ${row.dataset.row}`);
    for (const word of Object.values(WORDS)) {
      const button = Object.assign(document.createElement("button"), { type: "button", value: word });
      button.textContent = word;
      button.disabled = word === "change" && !hasLabels && row.dataset.suggested === row.dataset.given;
      button.onclick = () => decide(row, decisionOf(row).word === word ? "" : word);
      group.append(button);
    }
    if (hasLabels) {
      const choice = document.createElement("select");
      choice.setAttribute("aria-label", "The right label");
      choice.append(byId("labels").content.cloneNode(true));
      [...choice.options].find((option) => option.value === row.dataset.given)?.remove();
      choice.onchange = () => decide(row, "change", choice.value);
      group.append(choice);
    }
    row.append(group);
    show(row);
  }

  function filter() {
    const kind = byId("filter").value;
    const words = byId("search").value.toLowerCase().trim();
    for (const row of rows) {
      const fits = kind === "all" || (kind ? kind in row.dataset : false) || (row.dataset.decision ?? "-") === kind;
      const own = [...row.querySelectorAll("summary, blockquote")].map(part => part.textContent).join("\n").toLowerCase();
      row.hidden = !(fits && (own.includes(words) || valuesOf(row).includes(words)));
    }
    count();
  }

  function valuesOf(row) {
    const cells = row.querySelector("table")?.querySelectorAll("td:nth-child(2)") ?? [];
    return [...cells].map((cell) => cell.textContent.toLowerCase()).join(" ");
  }

  function sort() {
    const by = byId("sort").value;
    const order = new Intl.Collator(undefined, { numeric: true });
    list.append(...[...rows].sort((a, b) => order.compare(a.dataset[by], b.dataset[by])));
  }

  function cell(text) {
    const safe = /^ *[=+\-@\t\r]/.test(text) ? `'${text}` : text; // or a spreadsheet would run it
    return `"${safe.replaceAll('"', '""')}"`;
  }

  function download() {
    refresh();
    const named = "id" in sheet.dataset;
    const lines = [[sheet.dataset.key, ...(named ? [sheet.dataset.id] : []),
      "given", "suggested", "decision", "new_label", "spot_check", "table"]];
    for (const row of rows) {
      const { word, label } = decisionOf(row);
      const { id, given, suggested } = row.dataset;
      lines.push([row.dataset.row, ...(named ? [id] : []), given, suggested, word, label,
        "spot" in row.dataset ? "yes" : "", sheet.dataset.table]);
    }
    const text = "\ufeff" + lines.map((line) => line.map(cell).join(",") + "\r\n").join("");
    const link = Object.assign(document.createElement("a"), { download: "decisions.csv" });
    link.href = URL.createObjectURL(new Blob([text], { type: "text/csv" }));
    link.click();
    setTimeout(() => URL.revokeObjectURL(link.href), 60_000);
  }

  function move(row, step) {
    const shown = [...list.children].filter((other) => !other.hidden);
    shown[shown.indexOf(row) + step]?.querySelector("summary").focus();
  }

  list.addEventListener("keydown", (event) => {
    const row = event.target.closest("li");
    if (event.ctrlKey || event.metaKey || event.altKey || event.target.matches("select")) return;
    const word = decides && WORDS[event.key.toLowerCase()];
    const step = { ArrowDown: 1, ArrowUp: -1 }[event.key];
    if (word && !row.querySelector(`button[value=${word}]`).disabled) decide(row, word);
    else if (!step) return;
    event.preventDefault();
    move(row, step ?? 1);
  });

  byId("search").oninput = byId("filter").onchange = filter;
  byId("sort").onchange = sort;
  if (decides) {
    load();
    rows.forEach(addControls);
    byId("download").onclick = download;
    for (const event of ["storage", "focus"]) window.addEventListener(event, refresh);
  }
  for (const tools of sheet.querySelectorAll(".tools, .keys")) tools.hidden = false;
  sort();
  filter();
})();
