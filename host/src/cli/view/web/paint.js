// Draws one frame of the lanes.

/** @import { Item, Scene } from "./types.js" */
import { timeAt } from "./layout.js";
import { partitionPoint } from "./model.js";
import { account, lapse, oneLine, seconds, tone } from "./words.js";

export const NAMES_WIDTH = 128;
export const AXIS_HEIGHT = 22;
const CAPTION_HEIGHT = 17;
const MOST_CAPTION_ROWS = 2;
/** Marks nearer than this many pixels to a like one are not drawn, which bounds the work of a frame. */
const GRAIN = 6;
const MOST_MARKS = 800;
const MOST_LABELLED = 160;

/**
 * What part of the scene the canvas shows. `start` and `span` are in the layout's unit, and the rest in pixels.
 * @typedef {{ start: number, span: number, width: number, height: number, laneHeight: number, scrolled: number }} Frame
 * @typedef {{ item: Item, x0: number, y0: number, x1: number, y1: number }} Mark
 * @typedef {(name: string) => string} Palette
 */

/**
 * The height of the axis and of the faults' names, above the lanes.
 * @param {Scene} scene
 * @returns {number}
 */
export function headHeight({ run }) {
  return AXIS_HEIGHT + CAPTION_HEIGHT * Math.min(run.bands.length, MOST_CAPTION_ROWS);
}

/**
 * Clears a canvas, and sizes it for the screen's density.
 * @param {HTMLCanvasElement} canvas
 * @returns {CanvasRenderingContext2D}
 */
export function freshPen(canvas) {
  const pen = canvas.getContext("2d");
  if (!pen) throw new Error("the browser cannot draw");
  const [width, height] = [canvas.clientWidth, canvas.clientHeight].map((size) => Math.round(size * devicePixelRatio));
  if (canvas.width !== width || canvas.height !== height) Object.assign(canvas, { width, height });
  pen.reset();
  pen.scale(devicePixelRatio, devicePixelRatio);
  pen.textBaseline = "middle";
  return pen;
}

/** @returns {Palette} */
export function currentPalette() {
  const style = getComputedStyle(document.documentElement);
  /** @type {Record<string, string>} */
  const known = {};
  return (name) => (known[name] ??= style.getPropertyValue(`--${name}`));
}

export class Painter {
  /**
   * @param {CanvasRenderingContext2D} pen
   * @param {Scene} scene
   * @param {Frame} frame
   */
  constructor(pen, scene, frame) {
    this.pen = pen;
    this.scene = scene;
    this.frame = frame;
    this.colour = currentPalette();
    this.head = headHeight(scene);
    this.scale = (frame.width - NAMES_WIDTH) / frame.span;
    /** @type {number[][]} The boxes that text has taken. */
    this.taken = [];
  }

  /** @returns {Mark[]} What was drawn, for finding what the pointer is on. */
  paint() {
    const { causes, selected, layout } = this.scene;
    this.pen.font = `11px ${this.colour("mono")}`;
    this.lanes();
    const marks = this.marks();
    const stressed = [selected ?? [], [...causes]].flat().filter((item) => layout.looks[item.index]);
    const bold = stressed.flatMap((item) => this.markOf(item) ?? []);
    for (const mark of marks) this.draw(mark, false);
    for (const mark of bold) this.draw(mark, true);
    this.failures();
    this.reminders();
    const words = marks.filter(({ item }) => item.category === "output" || item.category === "logs");
    const sparse = [words, marks].filter((list) => list.length <= MOST_LABELLED).flat();
    for (const mark of new Map([...bold, ...sparse].map((mark) => [mark.item, mark])).values()) this.label(mark);
    this.heading();
    this.names();
    return [...bold, ...marks];
  }

  /** @type {(place: number) => number} */
  x(place) {
    return NAMES_WIDTH + (place - this.frame.start) * this.scale;
  }

  /** @type {(row: number) => number} */
  y(row) {
    return this.head + (row + 0.5) * this.frame.laneHeight - this.frame.scrolled;
  }

  /**
   * Where something from one event to another is, cut to the canvas.
   * @param {{ start: Item, end: Item | null }} stretch
   * @returns {[number, number] | null} Its left edge and its width.
   */
  extent({ start, end }) {
    const { places } = this.scene.layout;
    const left = Math.max(this.x(places[start.index]), NAMES_WIDTH - 2);
    const right = Math.min(end ? this.x(places[end.index]) : Infinity, this.frame.width + 2);
    return right >= left ? [left, Math.max(right - left, 2)] : null;
  }

  /** @type {(colour: string, x: number, y: number, width: number, height: number) => void} */
  box(colour, x, y, width, height) {
    this.pen.fillStyle = this.colour(colour);
    this.pen.fillRect(x, y, width, height);
  }

  /** @type {(colour: string, text: string, x: number, y: number) => void} */
  write(colour, text, x, y) {
    this.pen.fillStyle = this.colour(colour);
    this.pen.fillText(text, x, y);
  }

  /** @returns {[number, import("./types.js").Lane][]} The lanes on the canvas, each with its middle. */
  shownLanes() {
    const { scrolled, laneHeight, height } = this.frame;
    const first = Math.floor(scrolled / laneHeight);
    const shown = this.scene.layout.lanes.slice(first, first + Math.ceil(height / laneHeight) + 1);
    return shown.map((lane, offset) => [this.y(first + offset), lane]);
  }

  lanes() {
    const { laneHeight, width } = this.frame;
    for (const [y, lane] of this.shownLanes()) {
      for (const band of this.scene.run.bands) {
        const extent = (band.lanes.length === 0 || band.lanes.includes(lane)) && this.extent(band);
        if (!extent) continue;
        this.box("band", extent[0], y - laneHeight / 2, extent[1], laneHeight);
        const above = this.scene.layout.lanes[this.scene.layout.rows[lane.index] - 1];
        const isWall =
          band.lanes.includes(above) && !band.sides.some((side) => side.includes(lane) && side.includes(above));
        if (isWall) this.box("fault", extent[0], y - laneHeight / 2 - 1, extent[1], 2);
      }
      this.box("rule", NAMES_WIDTH, y - 0.25, width, 0.5);
      for (const life of lane.lives) {
        const extent = this.extent(life);
        if (extent) this.box("rule", extent[0], y - 2, extent[1], 4);
      }
    }
  }

  /**
   * @param {Item} item
   * @returns {Mark | null}
   */
  markOf(item) {
    const { places, otherEnds, rows } = this.scene.layout;
    const [here, there] = [this.x(places[item.index]), this.x(otherEnds[item.index])];
    if (!item.lane || Math.max(here, there) < NAMES_WIDTH - 40 || Math.min(here, there) > this.frame.width) return null;
    const y0 = this.y(rows[item.lane.index]);
    const y1 = item.target && rows[item.target.index] >= 0 ? this.y(rows[item.target.index]) : y0;
    if (Math.max(y0, y1) < this.head || Math.min(y0, y1) > this.frame.height) return null;
    if (item.line.event === "call") return { item, x0: there, y0, x1: here, y1 };
    // What never arrives gets most of the way.
    if (item.loss && here === there) return { item, x0: here, y0, x1: here + 12, y1: y1 - Math.sign(y1 - y0) * 16 };
    return { item, x0: here, y0, x1: there, y1 };
  }

  /**
   * @param {number} pixels
   * @returns {Mark[]}
   */
  marksApart(pixels) {
    const { run, layout, matches } = this.scene;
    const { places, otherEnds, looks } = layout;
    const [left, right] = [this.frame.start - 40 / this.scale, this.frame.start + this.frame.span];
    const grain = pixels / this.scale;
    /** @type {number[]} For each look, where the next may be drawn. Matches have their own, so that none is lost. */
    const free = [];
    /** @type {Item[]} */
    const spaced = [];
    // This loop sees every event on every frame, so it keeps to the typed arrays.
    for (let index = 0; index < looks.length; index++) {
      const here = places[index];
      if (!looks[index] || (here < left && otherEnds[index] < left) || (here > right && otherEnds[index] > right))
        continue;
      const look = 2 * looks[index] + (matches?.has(run.items[index]) ? 1 : 0);
      while (free.length <= look) free.push(-Infinity);
      if (here < free[look]) continue;
      free[look] = here + grain;
      spaced.push(run.items[index]);
    }
    return spaced.flatMap((item) => this.markOf(item) ?? []);
  }

  /** @returns {Mark[]} */
  marks() {
    const fine = this.marksApart(GRAIN);
    const excess = fine.length / MOST_MARKS;
    // Wider gaps thin every look alike, so that a rare one does not vanish. Only very many lanes need more than that.
    const coarse = excess > 1 ? this.marksApart(GRAIN * excess * 1.5) : fine;
    const stride = Math.ceil(coarse.length / (2 * MOST_MARKS));
    return coarse.filter((_, place) => place % stride === 0);
  }

  /**
   * @param {Mark} mark
   * @param {boolean} isBold
   */
  draw(mark, isBold) {
    const { pen } = this;
    const { item, x0, y0, x1, y1 } = mark;
    const { event } = item.line;
    const colour = item.loss ? "bad" : isBold && item.target ? "cause" : event === "packet" ? "message" : tone(item);
    pen.globalAlpha = isBold || (this.scene.matches?.has(item) ?? true) ? 1 : 0.15;
    pen.fillStyle = pen.strokeStyle = this.colour(colour);
    pen.lineWidth = isBold ? 2.2 : 1;
    if (event === "call") pen.fillRect(x0 - 1, y1 - 4, Math.min(x1, this.frame.width) - x0 + 2, 8);
    if (y0 !== y1) this.arrow(event === "call" ? { ...mark, x1: x0 } : mark);
    else if (event === "started" || event === "ended") pen.fillRect(x0 - 2, y0 - 8, 4, 16);
    else if (event !== "call") this.polygon([x0 - 5, y0, x0, y0 - 5, x0 + 5, y0, x0, y0 + 5]);
    if (item === this.scene.selected) {
      pen.strokeStyle = this.colour("ink");
      pen.lineWidth = 1.5;
      pen.beginPath();
      pen.arc(x0, y0, 10, 0, 2 * Math.PI);
      pen.stroke();
    }
    pen.globalAlpha = 1;
  }

  /** @param {number[]} corners */
  polygon(corners) {
    this.pen.beginPath();
    for (let place = 0; place < corners.length; place += 2) this.pen.lineTo(corners[place], corners[place + 1]);
    this.pen.fill();
  }

  /** @param {Mark} mark */
  arrow({ item, x0, y0, x1, y1 }) {
    const { pen } = this;
    const length = Math.hypot(x1 - x0, y1 - y0);
    const [dx, dy] = [(x1 - x0) / length, (y1 - y0) / length];
    // Dashes cost by their number, and a zoomed arrow may be millions of pixels long.
    pen.setLineDash(item.loss && length < 5000 ? [4, 3] : []);
    pen.beginPath();
    pen.moveTo(x0, y0);
    pen.lineTo(x1 - 4 * dx, y1 - 4 * dy);
    pen.stroke();
    pen.setLineDash([]);
    if (item.loss) {
      pen.lineWidth = 2;
      pen.stroke(new Path2D(`M${x1 - 4} ${y1 - 4}l8 8m0-8l-8 8`));
    } else {
      const [long, wide] = [6 + 2 * pen.lineWidth, 2 + pen.lineWidth];
      const [x, y] = [x1 - long * dx, y1 - long * dy];
      this.polygon([x1, y1, x - wide * dy, y + wide * dx, x + wide * dy, y - wide * dx]);
    }
  }

  /**
   * Takes room for text, unless other text has it.
   * @param {number} x
   * @param {number} y
   * @param {number} width
   * @returns {boolean}
   */
  claim(x, y, width) {
    const isFree = this.taken.every(
      ([left, middle, right]) => x > right + 6 || x + width < left - 6 || Math.abs(y - middle) >= 13,
    );
    if (isFree) this.taken.push([x, y, x + width]);
    return isFree;
  }

  /** @param {Mark} mark */
  label({ item, x0, y0, x1, y1 }) {
    if (this.scene.matches?.has(item) === false) return;
    const { line } = item;
    const isArrow = y0 !== y1;
    const text = oneLine(line.event === "call" ? line.function : account(item), isArrow ? 34 : 72);
    const width = this.pen.measureText(text).width;
    const reach = Math.abs(y1 - y0);
    const shares = isArrow
      ? [0.5, 0.72, 0.28].map((share) => (share * Math.min(reach, this.frame.laneHeight)) / reach)
      : [];
    const spots = isArrow
      ? [...shares, 1 - shares[0]].map((share) => [
          line.event === "call" ? x0 : x0 + share * (x1 - x0),
          y0 + share * (y1 - y0),
        ])
      : [y0 - 16, y0 + 16].map((y) => [x0, y]);
    for (const [middle, y] of spots.filter(([x]) => x >= NAMES_WIDTH && x <= this.frame.width)) {
      const x = Math.max(NAMES_WIDTH + 4, Math.min(middle - width / 2, this.frame.width - width - 4));
      if (y < this.head + 6 || y > this.frame.height - 6 || !this.claim(x, y, width)) continue;
      const plain = line.event === "packet" ? "quiet" : tone(item);
      return this.plate(item.loss ? "bad" : this.scene.causes.has(item) ? "cause" : plain, text, x, y);
    }
  }

  /** @returns {Item[]} An instance's failure usually causes the run's, which then needs no mark of its own. */
  flagged() {
    const items = this.scene.run.failures.map(({ item }) => item);
    return items.some((item) => item.lane) ? items.filter((item) => item.lane) : items;
  }

  /** What each instance last said before the left edge, which is often the state that it is in. */
  reminders() {
    const { layout, past } = this.scene;
    const first = layout.items[partitionPoint(layout.items, (item) => layout.places[item.index] < this.frame.start)];
    if (!first || this.frame.laneHeight < 40) return;
    for (const [y, lane] of this.shownLanes()) {
      const words = past.lastWords(lane, first);
      if (!words) continue;
      const text = `earlier: ${oneLine(account(words), 40)}`;
      this.claim(NAMES_WIDTH + 6, y - 13, this.pen.measureText(text).width);
      this.plate(tone(words), text, NAMES_WIDTH + 6, y - 13);
    }
  }

  /** @type {(colour: string, text: string, x: number, y: number) => void} */
  plate(colour, text, x, y) {
    this.pen.globalAlpha = 0.88;
    this.box("paper", x - 2, y - 7, this.pen.measureText(text).width + 4, 13);
    this.pen.globalAlpha = 1;
    this.write(colour, text, x, y);
  }

  failures() {
    for (const item of this.flagged()) {
      this.box("bad", this.x(this.scene.layout.places[item.index]) - 1, 0, 2, this.frame.height);
    }
  }

  /** The times, the faults' names, and the failure's flag. */
  heading() {
    const { layout } = this.scene;
    const { start, span, width } = this.frame;
    this.box("paper", 0, 0, width, this.head);
    this.box("rule", 0, AXIS_HEIGHT - 1, width, 1);
    this.taken = [];
    for (const item of this.flagged()) {
      const x = this.x(layout.places[item.index]);
      this.box("bad", x - 1, 0, 2, this.head);
      if (!this.claim(x - 58, 10, 58)) continue;
      this.box("bad", x - 58, 2, 58, 17);
      this.write("paper", "failure", x - 52, 11);
    }
    const rough = 130 / this.scale;
    const round = [1, 2, 5, 10]
      .map((times) => times * 10 ** Math.floor(Math.log10(rough)))
      .find((size) => size >= rough);
    const period = Math.max(round ?? rough, 1);
    const shownTime = timeAt(layout, start + span) - timeAt(layout, start);
    const digits = Math.min(
      Math.max(11 - Math.floor(Math.log10(shownTime + 1)), layout.steps ? 3 : 0),
      layout.steps ? 6 : 9,
    );
    const first = Math.max(Math.ceil(start / period), 0);
    for (let count = 0; count < width / 100; count++) {
      const place = (first + count) * period;
      const [x, text] = [this.x(place), seconds(timeAt(layout, place), digits)];
      if (place > layout.length || !this.claim(x, 10, this.pen.measureText(text).width + 4)) continue;
      this.box("rule", x, 4, 1, AXIS_HEIGHT - 4);
      this.write("quiet", text, x + 4, 11);
    }
    this.captions();
  }

  captions() {
    /** @type {number[]} */
    const ends = new Array((this.head - AXIS_HEIGHT) / CAPTION_HEIGHT).fill(0);
    for (const band of this.scene.run.bands) {
      const extent = this.extent(band);
      if (!extent) continue;
      const [left, width] = extent;
      const lasts = band.end && band.end !== band.start ? `, for ${lapse(band.end.line.at - band.start.line.at)}` : "";
      const text = oneLine(band.description, 70) + lasts;
      const row = ends.findIndex((end) => end <= left);
      if (row < 0) continue;
      const y = AXIS_HEIGHT + row * CAPTION_HEIGHT + 1;
      ends[row] = left + Math.max(width, this.pen.measureText(text).width + 14);
      this.box("band", left, y, width, CAPTION_HEIGHT - 1);
      this.box("fault", left, y + CAPTION_HEIGHT - 2, width, 1);
      this.write("fault", text, left + 6, y + 8);
    }
  }

  names() {
    const { laneHeight, height } = this.frame;
    this.box("panel", 0, 0, NAMES_WIDTH, height);
    for (const [y, { name, member }] of this.shownLanes()) {
      const hasRoom = member && laneHeight >= 40;
      this.pen.font = "600 12px system-ui, sans-serif";
      this.write("ink", name.length > 16 ? `${name.slice(0, 8)}…${name.slice(-7)}` : name, 12, hasRoom ? y - 7 : y);
      this.pen.font = "11px system-ui, sans-serif";
      if (hasRoom) this.write("quiet", oneLine(member.role === "shared" ? "shared" : member.component, 16), 12, y + 8);
    }
    this.box("panel", 0, 0, NAMES_WIDTH, this.head);
    this.box("rule", NAMES_WIDTH - 1, 0, 1, height);
    this.write("quiet", this.scene.layout.steps ? "time, not to scale" : "time", 12, 11);
    if (this.head > AXIS_HEIGHT) this.write("fault", "faults", 12, AXIS_HEIGHT + 9);
  }
}
