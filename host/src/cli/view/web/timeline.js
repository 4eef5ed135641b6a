// The lanes and the overview above them: what part of the run they show, and what the pointer does.

/** @import { Item, Scene } from "./types.js" */
/** @import { Mark } from "./paint.js" */
import { byId, oncePerFrame } from "./dom.js";
import { placeOf, timeAt } from "./layout.js";
import { NAMES_WIDTH, Painter, currentPalette, freshPen, headHeight } from "./paint.js";
import { account, oneLine, parties, seconds } from "./words.js";

/** At this many pixels a step, most labels have room. */
const READABLE_STEP = 36;
const OVERVIEW_BARS = 300;

/**
 * @param {Mark} mark
 * @param {number} x
 * @param {number} y
 * @returns {number}
 */
function distanceTo({ item, x0, y0, x1, y1 }, x, y) {
  const [dx, dy] = [item.line.event === "call" && y0 !== y1 ? 0 : x1 - x0, y1 - y0];
  const share = Math.min(Math.max(((x - x0) * dx + (y - y0) * dy) / (dx * dx + dy * dy || 1), 0), 1);
  return Math.hypot(x0 + share * dx - x, y0 + share * dy - y);
}

export class Timeline {
  /**
   * @param {Scene} scene
   * @param {(item: Item) => void} select
   */
  constructor(scene, select) {
    this.scene = scene;
    this.lanes = byId("lanes", HTMLElement);
    this.canvas = byId("timeline", HTMLCanvasElement);
    this.overview = byId("overview", HTMLCanvasElement);
    this.start = 0;
    this.span = 1;
    this.laneHeight = 0;
    /** @type {Mark[]} */
    this.marks = [];
    /** @type {number[]} */
    this.bars = [];
    this.redraw = oncePerFrame(() => this.draw());
    this.follow(select);
    addEventListener("resize", () => this.measure());
    this.lanes.addEventListener("scroll", this.redraw);
  }

  /** The pixels that the axis has. */
  get width() {
    return Math.max(this.lanes.clientWidth - NAMES_WIDTH, 1);
  }

  /** Takes in a new layout, or a new size. */
  measure() {
    const { layout, run } = this.scene;
    const [head, rows] = [headHeight(this.scene), Math.max(layout.lanes.length, 1)];
    const room = Math.floor(innerHeight * 0.46) - 1;
    this.laneHeight = Math.min(Math.max(Math.floor((room - head) / rows), 26), 84);
    const whole = head + rows * this.laneHeight;
    this.canvas.style.height = `${Math.min(whole, room)}px`;
    byId("lanes-extent", HTMLElement).style.height = `${Math.max(whole - room, 0)}px`;
    this.bars = new Array(OVERVIEW_BARS).fill(0);
    for (const { line } of layout.items) this.bars[Math.floor((line.at / (run.duration + 1)) * (OVERVIEW_BARS - 1))]++;
    this.redraw();
  }

  /**
   * @param {number} start
   * @param {number} span
   */
  show(start, span) {
    const { length, steps } = this.scene.layout;
    this.span = this.allowed(span);
    const margin = Math.max(this.span * 0.04, steps ? 1 : 0);
    this.start = Math.max(Math.min(start, length + margin - this.span), -margin);
    this.redraw();
  }

  /** @type {(span: number) => number} */
  allowed(span) {
    const { length, steps } = this.scene.layout;
    return Math.max(Math.min(span, length * 1.09 + 2), steps ? 8 : 1000);
  }

  fit() {
    this.show(-Infinity, Infinity);
  }

  /** @returns {[number, number]} */
  times() {
    return [timeAt(this.scene.layout, this.start), timeAt(this.scene.layout, this.start + this.span)];
  }

  /** @param {[number, number]} times */
  showTimes([from, to]) {
    const [start, end] = [placeOf(this.scene.layout, from), placeOf(this.scene.layout, to + 1)];
    this.show(start, end - start);
  }

  /**
   * @param {number} factor Above 1 shows more.
   * @param {number} [pivot] The share of the width that stays in place. By default, where the selected event is.
   */
  zoom(factor, pivot) {
    const { selected, layout } = this.scene;
    const share = selected ? (layout.places[selected.index] - this.start) / this.span : -1;
    const span = this.allowed(this.span * factor);
    this.show(this.start + (this.span - span) * (pivot ?? (share >= 0 && share <= 1 ? share : 0.5)), span);
  }

  /** @param {number} share */
  pan(share) {
    this.show(this.start + share * this.span, this.span);
  }

  /**
   * Shows an event near the right edge, after what led to it, at a size that can be read.
   * @param {Item} item
   */
  leadUpTo(item) {
    const { layout, causes } = this.scene;
    const place = layout.places[item.index];
    const story = (place - Math.min(place, ...[...causes].map((cause) => layout.places[cause.index] || place))) / 0.86;
    const readable = this.width / READABLE_STEP;
    const span = this.allowed(layout.steps ? Math.min(Math.max(story, readable), 1.7 * readable) : story || this.span);
    this.show(place - 0.92 * span, span);
    this.reveal(item);
  }

  /** @param {Item} item */
  reveal(item) {
    const { places, rows } = this.scene.layout;
    const share = (places[item.index] - this.start) / this.span;
    if (share < 0.02 || share > 0.98) this.show(places[item.index] - this.span / 2, this.span);
    if (item.lane) {
      const top = rows[item.lane.index] * this.laneHeight;
      const lowest = top + this.laneHeight + headHeight(this.scene) - this.canvas.clientHeight;
      this.lanes.scrollTop = Math.min(Math.max(this.lanes.scrollTop, lowest), top);
    }
    this.redraw();
  }

  draw() {
    const { start, span, laneHeight, canvas } = this;
    const frame = {
      start,
      span,
      laneHeight,
      width: canvas.clientWidth,
      height: canvas.clientHeight,
      scrolled: this.lanes.scrollTop,
    };
    this.marks = new Painter(freshPen(canvas), this.scene, frame).paint();
    const [from, to] = this.times();
    this.lanes.dataset.shows = `${seconds(from)} to ${seconds(to)}`;
    this.drawOverview(from, to);
  }

  /**
   * @param {number} from
   * @param {number} to
   */
  drawOverview(from, to) {
    const [pen, colour, { run }] = [freshPen(this.overview), currentPalette(), this.scene];
    const [width, height] = [this.width - 8, this.overview.clientHeight];
    /** @type {(name: string, start: number, end: number, tall?: number) => void} */
    const fill = (name, start, end, tall = height) => {
      const scale = width / (run.duration || 1);
      pen.fillStyle = colour(name);
      pen.fillRect(NAMES_WIDTH + start * scale, height - tall, Math.max((end - start) * scale, 2), tall);
    };
    fill("chosen", from, to);
    for (const { start, end } of run.bands) {
      fill("band", start.line.at, end?.line.at ?? run.duration);
      fill("fault", start.line.at, end?.line.at ?? run.duration, 3);
    }
    const most = Math.max(...this.bars);
    this.bars.forEach((count, bar) => {
      const time = (bar / (OVERVIEW_BARS - 1)) * run.duration;
      if (count) fill("message", time, time, 2 + Math.sqrt(count / most) * (height - 10));
    });
    for (const edge of [from, to]) fill("cause", edge, edge);
    for (const { item } of run.failures) fill("bad", item.line.at, item.line.at);
    pen.fillStyle = colour("panel");
    pen.fillRect(0, 0, NAMES_WIDTH, height);
    pen.fillStyle = colour("quiet");
    pen.font = "11px system-ui, sans-serif";
    pen.fillText("the whole run", 12, height / 2);
  }

  /**
   * @param {MouseEvent} event
   * @returns {Item | null}
   */
  itemUnder({ offsetX, offsetY }) {
    let [nearest, found] = [9, /** @type {Item | null} */ (null)];
    for (const mark of offsetX >= NAMES_WIDTH ? this.marks : []) {
      const distance = distanceTo(mark, offsetX, offsetY);
      if (distance < nearest) [nearest, found] = [distance, mark.item];
    }
    return found;
  }

  /** @param {(item: Item) => void} select */
  follow(select) {
    const { canvas, overview } = this;
    const tip = byId("tip", HTMLElement);
    let [lastX, dragged] = [0, 0];
    canvas.addEventListener("pointerdown", (event) => {
      [lastX, dragged] = [event.clientX, 0];
      canvas.setPointerCapture(event.pointerId);
    });
    canvas.addEventListener("pointermove", (event) => {
      const item = event.buttons ? null : this.itemUnder(event);
      if (event.buttons) this.pan((lastX - event.clientX) / this.width);
      dragged += event.buttons ? Math.abs(lastX - event.clientX) : 0;
      lastX = event.clientX;
      canvas.style.cursor = item ? "pointer" : "";
      tip.hidden = !item;
      if (!item) return;
      tip.textContent = `${seconds(item.line.at)} ${parties(item)}: ${oneLine(account(item), 200)}`;
      tip.style.left = `${Math.max(Math.min(event.clientX + 12, innerWidth - tip.offsetWidth - 20), 0)}px`;
      tip.style.top = `${event.clientY + 16}px`;
    });
    canvas.addEventListener("pointerleave", () => (tip.hidden = true));
    canvas.addEventListener("click", (event) => {
      const item = dragged < 4 ? this.itemUnder(event) : null;
      if (item) select(item);
    });
    canvas.addEventListener("wheel", (event) => this.turn(event), { passive: false });

    /** @type {(event: PointerEvent) => void} */
    const jump = (event) => {
      if (!event.buttons) return;
      const time = ((event.offsetX - NAMES_WIDTH) / (this.width - 8)) * this.scene.run.duration;
      this.show(placeOf(this.scene.layout, time) - this.span / 2, this.span);
    };
    overview.addEventListener("pointerdown", jump);
    overview.addEventListener("pointermove", jump);
  }

  /** @param {WheelEvent} event */
  turn(event) {
    const isSideways = event.shiftKey || Math.abs(event.deltaX) > Math.abs(event.deltaY);
    // When the lanes do not fit, the wheel alone scrolls them.
    if (!isSideways && !event.ctrlKey && this.lanes.scrollHeight > this.lanes.clientHeight) return;
    event.preventDefault();
    const unit = event.deltaMode === WheelEvent.DOM_DELTA_PIXEL ? 1 : 30;
    if (isSideways) this.pan(((event.deltaX || event.deltaY) * unit) / this.width);
    else this.zoom(Math.exp((event.deltaY * unit) / 300), Math.max(event.offsetX - NAMES_WIDTH, 0) / this.width);
  }
}
