// The events as text. Only the rows that can be seen exist.

/** @import { Item, Scene } from "./types.js" */
import { byId, element, oncePerFrame } from "./dom.js";
import { partitionPoint } from "./model.js";
import { account, oneLine, parties, seconds, tone } from "./words.js";

const ROW_HEIGHT = 22;
/** Browsers cannot make an element much taller. A longer list scrolls by more than a pixel for each pixel. */
const TALLEST = 15_000_000;

/**
 * @param {"div" | "button"} tag
 * @param {Item} item
 * @returns {HTMLElement}
 */
export function rowOf(tag, item) {
  const what = element("span", tone(item), oneLine(account(item), 400));
  if (item.loss) what.append(element("span", "bad", `  × ${item.loss}`));
  const [when, who] = [element("span", "", seconds(item.line.at)), element("span", "", parties(item))];
  return element(tag, item.line.event === "fault" ? "row is-fault" : "row", when, who, what);
}

export class EventList {
  /**
   * @param {Scene} scene
   * @param {(item: Item) => void} select
   */
  constructor(scene, select) {
    this.scene = scene;
    this.select = select;
    this.list = byId("list", HTMLElement);
    this.rows = byId("rows", HTMLElement);
    /** @type {Item[]} */
    this.items = [];
    this.redraw = oncePerFrame(() => this.draw());
    this.list.addEventListener("scroll", this.redraw);
    addEventListener("resize", this.redraw);
  }

  /** @param {Item[]} items */
  fill(items) {
    this.items = items;
    this.rows.style.height = `${Math.min(items.length * ROW_HEIGHT, TALLEST)}px`;
    this.redraw();
  }

  /** How far the rows move when the list scrolls by one pixel. */
  get gearing() {
    const [whole, seen] = [this.items.length * ROW_HEIGHT, this.list.clientHeight];
    return whole > TALLEST ? (whole - seen) / (TALLEST - seen) : 1;
  }

  get pageLength() {
    return Math.max(Math.floor(this.list.clientHeight / ROW_HEIGHT) - 1, 1);
  }

  /**
   * Selects the row that is this far from the selected event, which need not be listed.
   * @param {number} distance
   */
  move(distance) {
    const { items, scene } = this;
    const index = scene.selected?.index ?? -1;
    const from = partitionPoint(items, (item) => item.index < index);
    const to = from + distance - (distance > 0 && items[from] !== scene.selected ? 1 : 0);
    const item = items[Math.min(Math.max(to, 0), items.length - 1)];
    if (item) this.select(item);
  }

  /** @param {Item} chosen */
  reveal(chosen) {
    const top = partitionPoint(this.items, (item) => item.index < chosen.index) * ROW_HEIGHT;
    const lowest = top + 2 * ROW_HEIGHT - this.list.clientHeight;
    const offset = Math.min(Math.max(this.list.scrollTop * this.gearing, lowest), top - ROW_HEIGHT);
    this.list.scrollTop = offset / this.gearing;
    this.redraw();
  }

  draw() {
    const { list, items, scene } = this;
    const offset = list.scrollTop * this.gearing;
    const first = Math.max(Math.floor(offset / ROW_HEIGHT) - 5, 0);
    list.removeAttribute("aria-activedescendant");
    const rows = items.slice(first, first + this.pageLength + 13).map((item, place) => {
      const row = rowOf("div", item);
      row.id = `event-${item.index}`;
      row.role = "option";
      row.ariaSelected = String(item === scene.selected);
      row.ariaPosInSet = String(first + place + 1);
      row.ariaSetSize = String(items.length);
      row.classList.toggle("is-cause", scene.causes.has(item));
      row.style.top = `${(first + place) * ROW_HEIGHT - offset + list.scrollTop}px`;
      row.addEventListener("click", () => this.select(item));
      if (item === scene.selected) list.setAttribute("aria-activedescendant", row.id);
      return row;
    });
    this.rows.replaceChildren(...rows);
  }
}
