// Turns the lines of a trace into lanes, lives, faults and failures.

/** @import { About, Band, Failure, Item, Lane, Line, Member, Run } from "./types.js" */
import { account, parties, tone } from "./words.js";

/** @type {Partial<Record<Line["event"], string>>} */
const CATEGORIES = { packet: "messages", request: "HTTP requests", output: "output", log: "logs" };

/**
 * The number of leading entries of a sorted list for which `isBefore` holds.
 * @template Entry
 * @param {ArrayLike<Entry>} list
 * @param {(entry: Entry) => boolean} isBefore
 * @returns {number}
 */
export function partitionPoint(list, isBefore) {
  let [low, high] = [0, list.length];
  while (low < high) {
    const middle = (low + high) >>> 1;
    if (isBefore(list[middle])) low = middle + 1;
    else high = middle;
  }
  return low;
}

/**
 * @param {About} about
 * @param {Line[]} lines
 * @returns {Run}
 */
export function buildRun(about, lines) {
  /** @type {Map<string, Lane>} */
  const lanes = new Map();
  /** @type {(name: string, member?: Member) => Lane} */
  const laneOf = (name, member) => {
    const lane = lanes.get(name) ?? { name, index: lanes.size, member: member ?? null, lives: [] };
    lanes.set(name, lane);
    return lane;
  };
  for (const member of about.header.members) laneOf(member.name, member);
  const callees = sharedCallees(about.header.members);

  // The threads of a real run may write their events slightly out of order.
  const items = lines
    .sort((one, other) => one.at - other.at)
    .map((line, index) => {
      const lane = line.instance ? laneOf(line.instance) : null;
      /** @type {Item} */
      const item = { line, index, lane, target: null, category: CATEGORIES[line.event] ?? "", loss: "", haystack: "" };
      if (line.event === "packet") item.target = laneOf(line.receiver);
      if (line.event === "call") {
        const service = line.service.split("@", 1)[0];
        item.category = service.split("/", 1)[0];
        if (callees.has(`${service} ${line.provider}`)) item.target = lanes.get(line.provider) ?? null;
      }
      const life = lane?.lives.at(-1);
      if (line.event === "started") lane?.lives.push({ start: item, end: null });
      if (line.event === "ended" && life) life.end ??= item;
      return item;
    });

  const bands = findBands(about, items, lanes);
  for (const item of items) item.loss = lossOf(item, bands);
  const last = items.findLast((item) => item.line.event === "outcome");
  const outcome = last?.line.event === "outcome" ? last.line : null;
  return {
    ...about,
    items,
    lanes: [...lanes.values()],
    bands,
    failures: findFailures(items, lanes, last),
    verdict: !outcome ? "Unfinished" : !outcome.passed ? "Failed" : outcome.interrupted ? "Interrupted" : "Passed",
    duration: items.at(-1)?.line.at ?? 0,
  };
}

/**
 * Each service with the shared component that provides it. A name alone could also be a host provider's.
 * @param {Member[]} members
 * @returns {Set<string>}
 */
function sharedCallees(members) {
  const uses = members.flatMap((member) => member.uses).filter((use) => use.shared);
  return new Set(uses.map((use) => `${use.service} ${use.provider}`));
}

/**
 * @param {About} about
 * @param {Item[]} items
 * @param {Map<string, Lane>} lanes
 * @returns {Band[]}
 */
function findBands({ header }, items, lanes) {
  /** @type {Band[]} */
  const bands = [];
  for (const item of items) {
    const { line } = item;
    if (line.event !== "fault") continue;
    const { description } = line;
    if (!line.begins) {
      const open = bands.find((band) => band.description === description && !band.end);
      if (open) open.end = item;
      continue;
    }
    const plans = header.faults.filter((fault) => fault.description === description);
    const plan = plans.findLast((fault) => fault.at <= line.at) ?? plans.at(0);
    const sides = (plan?.groups ?? []).map((group) => group.flatMap((name) => lanes.get(name) ?? []));
    // A crash with no length is over at once. Any other such fault never heals.
    const isInstant = plan?.lasts === null && description.startsWith("crash");
    bands.push({ description, sides, lanes: sides.flat(), start: item, end: isInstant ? item : null });
  }
  return bands;
}

/**
 * @param {Item} item
 * @param {Band[]} bands
 * @returns {string}
 */
function lossOf({ line, index, lane, target }, bands) {
  if (line.event !== "packet" || line.what === "timeout" || !lane || !target) return "";
  const { arrives } = line;
  if (arrives === null) {
    const isCut = bands.some(
      ({ sides, lanes, start, end }) =>
        !sides.some((side) => side.includes(lane) && side.includes(target)) &&
        start.index < index &&
        (end?.index ?? Infinity) > index &&
        lanes.includes(lane) &&
        lanes.includes(target),
    );
    return `${line.what === "datagram" ? "lost" : "held up"}${isCut ? " in a partition" : ""}`;
  }
  const life = target.lives[partitionPoint(target.lives, (life) => life.start.line.at <= arrives) - 1];
  // It is usual for the end of a connection to outlive its receiver.
  if (line.what === "close" || line.what === "reset") return "";
  return life?.end && life.end.line.at < arrives ? `${target.name} was down` : "";
}

/**
 * @param {Item[]} items
 * @param {Map<string, Lane>} lanes
 * @param {Item | undefined} outcome
 * @returns {Failure[]}
 */
function findFailures(items, lanes, outcome) {
  /** @type {(lane: Lane | undefined) => Item | undefined} */
  const badEnd = (lane) => lane?.lives.flatMap(({ end }) => (end && tone(end) === "bad" ? [end] : [])).at(-1);
  const listed =
    outcome?.line.event === "outcome"
      ? outcome.line.failures.map(({ instance, message }) => ({
          message,
          item: badEnd(lanes.get(instance ?? "")) ?? outcome,
        }))
      : [...lanes.values()]
          .flatMap((lane) => badEnd(lane) ?? [])
          .map((item) => ({ message: `${parties(item)} ${account(item)}`, item }));
  const failures = listed.map(({ message, item }) => {
    const born = item.lane?.lives.find((life) => life.end === item)?.start.index ?? item.index;
    const said = items.slice(born, item.index).findLast((other) => other.lane === item.lane && tone(other) === "bad");
    const isExit = item.line.event === "ended" && item.line.how === "exited";
    return { item, message, lastWords: said && isExit ? account(said) : "" };
  });
  return failures.sort((one, other) => one.item.index - other.item.index);
}
