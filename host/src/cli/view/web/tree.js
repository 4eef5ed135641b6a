// The environments: what each binds, who lives in it, and who shares what.

/** @import { Header, Member, Use } from "./types.js" */
import { byId, element } from "./dom.js";

const MOST_NAMED = 20;

/**
 * @param {Use} use
 * @param {Node | string} remark
 * @returns {HTMLElement}
 */
function bindingLine({ service, provider }, remark) {
  return element("li", "", element("code", "", `${service} = ${provider}`), " ", remark);
}

/**
 * @param {Member} member
 * @returns {HTMLElement}
 */
function memberLine({ name, role, component, daemon, uses }) {
  const about = element("span", "quiet", ` ${component}, ${role}${daemon ? ", daemon" : ""}`);
  const details = element("details", "", element("summary", "", name, about));
  details.addEventListener(
    "toggle",
    () =>
      details.append(
        element(
          "ul",
          "",
          ...uses.map((use) => {
            const place = use["bound-in"];
            const source = place === null ? "the default" : place === name ? "its own binding" : `from ${place}`;
            const remark = `${source}${use.shared ? ", shared" : ""}${use.by ? `, for ${use.by}` : ""}`;
            return bindingLine(use, element("span", use.shared ? "share" : "quiet", remark));
          }),
        ),
      ),
    { once: true },
  );
  return element("li", "", details);
}

/**
 * The bindings that members reach, by where they are bound. Defaults are under the empty name.
 * @param {Member[]} members
 * @returns {Map<string, HTMLElement[]>}
 */
function bindingsByPlace(members) {
  /** @type {Map<string, { use: Use, users: Set<string> }>} */
  const bindings = new Map();
  for (const { name, uses } of members) {
    for (const use of uses) {
      const key = JSON.stringify([use["bound-in"], use.service, use.provider, use.shared]);
      bindings.set(key, { use, users: (bindings.get(key)?.users ?? new Set()).add(name) });
    }
  }
  /** @type {Map<string, HTMLElement[]>} */
  const places = new Map();
  for (const { use, users } of bindings.values()) {
    const names =
      [...users].slice(0, MOST_NAMED).join(", ") +
      (users.size > MOST_NAMED ? ` and ${users.size - MOST_NAMED} more` : "");
    const remark = use.shared
      ? element("span", "share", `one, shared by ${names}`)
      : element("span", "quiet", `one each for ${names}`);
    const place = use["bound-in"] ?? "";
    places.set(place, [...(places.get(place) ?? []), bindingLine(use, remark)]);
  }
  return places;
}

/** @param {Header} header */
export function showTree({ environments, members }) {
  const bindings = bindingsByPlace(members);
  /** @type {Map<string, HTMLElement>} */
  const lists = new Map();
  /** @type {(name: string) => HTMLElement} */
  const listOf = (name) => {
    const list = lists.get(name) ?? element("ul", "", ...(bindings.get(name) ?? []));
    lists.set(name, list);
    return list;
  };
  /** @type {(name: string) => HTMLElement} */
  const branch = (name) =>
    element("li", "", element("b", "", name), element("span", "quiet", " environment"), listOf(name));

  const parents = new Map(environments.map((environment) => [environment.name, environment.extends]));
  for (const member of members) {
    const home = parents.has(member.environment) || member.environment === "null" ? member.environment : "root";
    listOf(home).append(memberLine(member));
  }
  const top = element("ul", "");
  for (const [name, parent] of parents) {
    const [made, into] = [branch(name), parent === null ? top : listOf(parent)];
    (made.contains(into) ? top : into).append(made);
  }
  if (lists.has("null") && !parents.has("null")) top.append(branch("null"));
  if (bindings.has("")) top.append(element("li", "", element("b", "", "defaults"), listOf("")));
  byId("tree", HTMLElement).replaceChildren(top);
}
