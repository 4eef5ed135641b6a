// Reads the trace that is in the page, and joins the parts.

/** @import { About, Item, Line, Run, Scene } from "./types.js" */
import { showDetails } from "./details.js";
import { byId, element } from "./dom.js";
import { Filters } from "./filters.js";
import { Past } from "./past.js";
import { layOut } from "./layout.js";
import { EventList } from "./list.js";
import { buildRun } from "./model.js";
import { Timeline } from "./timeline.js";
import { showTree } from "./tree.js";
import { counted, lapse, oneLine, seconds } from "./words.js";

/** @returns {Run} */
function readRun() {
  /** @type {About} */
  const about = JSON.parse(byId("about", HTMLScriptElement).text);
  /** @type {Line[]} */
  const lines = [...document.querySelectorAll("script.events")].flatMap((block) => JSON.parse(block.textContent ?? ""));
  return buildRun(about, lines);
}

/** @param {Run} run */
function showSummary({ header, seed, warnings, verdict, duration, items, failures }) {
  const title = header.test ?? (header.manifest || header.members.at(0)?.name) ?? "envhost trace";
  document.title = `${verdict}: ${title}`;
  byId("title", HTMLElement).textContent = title;
  const badge = byId("verdict", HTMLElement);
  badge.textContent = badge.dataset.verdict = verdict;
  const only = header.filters ? [`traced only for ${header.filters.join(", ")}`] : [];
  const facts = [
    seed === null ? "a real run" : `seed ${seed}`,
    lapse(duration),
    counted(items.length, "event"),
    ...only,
  ];
  byId("facts", HTMLElement).textContent = facts.join(" · ");
  byId("warnings", HTMLElement).append(...warnings.map((warning) => element("p", "warning", `Warning: ${warning}.`)));

  const [first, banner] = [failures.at(0), byId("failure", HTMLElement)];
  if (!first) return;
  banner.hidden = false;
  const headline = oneLine(first.message.split("\n", 1)[0].replaceAll("`", ""), 300);
  banner.append(element("b", "", `At ${seconds(first.item.line.at, 3)}, ${headline}`), oneLine(first.lastWords, 300));
  if (failures.length > 1)
    banner.append(element("span", "quiet", ` (and ${failures.length - 1} more; f goes to the next)`));
}

class Viewer {
  /** @param {Run} run */
  constructor(run) {
    /** @type {Scene} */
    this.scene = {
      run,
      past: new Past(run),
      layout: layOut(run, [], [], false),
      selected: null,
      causes: new Set(),
      matches: null,
    };
    this.search = byId("search", HTMLInputElement);
    this.toScale = byId("to-scale", HTMLInputElement);
    this.filters = new Filters(run, () => this.refilter());
    this.timeline = new Timeline(this.scene, (item) => this.select(item));
    this.list = new EventList(this.scene, (item) => this.select(item));
    this.hasTree = false;
    this.arrange();
    this.timeline.fit();
    showDetails(this.scene, (item) => this.select(item));
    this.nextFailure();
  }

  arrange() {
    const { scene } = this;
    const { items, matches } = this.filters.apply(this.search.value);
    scene.layout = layOut(scene.run, items, this.filters.lanes(), this.toScale.checked);
    scene.matches = matches && new Set(matches);
    const shown = items.length === scene.run.items.length ? "" : `${items.length.toLocaleString("en")} shown`;
    byId("count", HTMLElement).textContent = matches ? `${matches.length.toLocaleString("en")} found` : shown;
    this.timeline.measure();
    this.list.fill(matches ?? items);
  }

  /** Shows the same stretch of time under new filters. */
  refilter() {
    const times = this.timeline.times();
    this.arrange();
    this.timeline.showTimes(times);
    if (this.scene.selected) this.list.reveal(this.scene.selected);
  }

  /** @param {Item} item */
  select(item) {
    this.scene.selected = item;
    this.scene.causes = new Set(this.scene.past.chain(item));
    if (this.scene.layout.looks[item.index]) this.timeline.reveal(item);
    this.timeline.redraw();
    this.list.reveal(item);
    this.showTab("details");
    showDetails(this.scene, (other) => this.select(other));
  }

  nextFailure() {
    const { run, selected, layout } = this.scene;
    const failed = [...new Set(run.failures.map(({ item }) => item))];
    const item = failed.at((failed.findIndex((other) => other === selected) + 1) % failed.length);
    if (!item) return;
    this.select(item);
    if (layout.looks[item.index]) this.timeline.leadUpTo(item);
  }

  /** @param {"details" | "tree"} chosen */
  showTab(chosen) {
    if (chosen === "tree" && !this.hasTree) showTree(this.scene.run.header);
    this.hasTree ||= chosen === "tree";
    for (const name of ["details", "tree"]) {
      byId(name, HTMLElement).hidden = name !== chosen;
      byId(`${name}-tab`, HTMLElement).ariaSelected = String(name === chosen);
    }
  }

  /** @param {boolean} isDark */
  setTheme(isDark) {
    document.documentElement.dataset.theme = isDark ? "dark" : "light";
    this.timeline.redraw();
  }

  /** @returns {Record<string, () => void>} What each key does. */
  actions() {
    const { list, timeline, scene } = this;
    return {
      ArrowDown: () => list.move(1),
      ArrowUp: () => list.move(-1),
      j: () => list.move(1),
      k: () => list.move(-1),
      PageDown: () => list.move(list.pageLength),
      PageUp: () => list.move(-list.pageLength),
      Home: () => list.move(-Infinity),
      End: () => list.move(Infinity),
      ArrowLeft: () => timeline.pan(-0.2),
      ArrowRight: () => timeline.pan(0.2),
      "+": () => timeline.zoom(1 / 1.6),
      "=": () => timeline.zoom(1 / 1.6),
      "-": () => timeline.zoom(1.6),
      0: () => timeline.fit(),
      c: () => [...scene.causes].slice(0, 1).forEach((cause) => this.select(cause)),
      e: () => this.showTab(byId("tree", HTMLElement).hidden ? "tree" : "details"),
      f: () => this.nextFailure(),
      s: () => this.toScale.click(),
      t: () => this.setTheme(document.documentElement.dataset.theme !== "dark"),
      "/": () => this.search.select(),
      "?": () => byId("help", HTMLDialogElement).showModal(),
    };
  }

  listen() {
    const actions = this.actions();
    const buttons = { "zoom-in": "+", "zoom-out": "-", fit: "0", failure: "f", theme: "t", "help-button": "?" };
    for (const [id, key] of Object.entries(buttons)) byId(id, HTMLElement).addEventListener("click", actions[key]);
    byId("details-tab", HTMLElement).addEventListener("click", () => this.showTab("details"));
    byId("tree-tab", HTMLElement).addEventListener("click", () => this.showTab("tree"));
    this.toScale.addEventListener("change", () => this.refilter());
    this.search.addEventListener("input", () => this.refilter());
    this.search.addEventListener("keydown", (event) => this.pressInSearch(event));
    addEventListener("keydown", (event) => {
      const { target, key } = event;
      const scrollsPanel = target instanceof Element && target.closest("[role=tabpanel], .menu") && key.length > 1;
      if (event.ctrlKey || event.metaKey || event.altKey || target === this.search || scrollsPanel) return;
      if (byId("help", HTMLDialogElement).open || !Object.hasOwn(actions, key)) return;
      event.preventDefault();
      actions[key]();
    });
    const darkness = matchMedia("(prefers-color-scheme: dark)");
    darkness.addEventListener("change", () => this.setTheme(darkness.matches));
    this.setTheme(darkness.matches);
  }

  /** @param {KeyboardEvent} event */
  pressInSearch({ key, shiftKey }) {
    if (key === "Enter") {
      const { selected } = this.scene;
      const { items } = this.list;
      const index = selected?.index ?? -1;
      const next = shiftKey ? items.findLast((item) => item.index < index) : items.find((item) => item.index > index);
      const item = next ?? items.at(shiftKey ? -1 : 0);
      if (item) this.select(item);
    } else if (key === "Escape") {
      this.search.value = "";
      this.refilter();
      this.list.list.focus();
    }
  }
}

const shownRun = readRun();
showSummary(shownRun);
new Viewer(shownRun).listen();
