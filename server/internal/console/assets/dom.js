// Building the page. A string becomes a text node or an attribute, and never markup.

/** @typedef {Node | string | null | undefined | false} Child */
/** @typedef {Record<string, string | boolean | undefined | ((event: Event) => unknown)>} Attributes */

/**
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag
 * @param {Attributes | string} [attributes] A string is the class; a function listens to the event that names it.
 * @param {...Child} children
 * @returns {HTMLElementTagNameMap[Tag]}
 */
export function el(tag, attributes = {}, ...children) {
  const node = document.createElement(tag);
  for (const [name, value] of Object.entries(typeof attributes === 'string' ? { class: attributes } : attributes)) {
    if (typeof value === 'function') node.addEventListener(name, value);
    else if (value) node.setAttribute(name, value === true ? '' : value);
  }
  fill(node, ...children);
  return node;
}

/** @type {(tag: string, attributes: Record<string, string>) => SVGElement} */
export function svg(tag, attributes) {
  const node = document.createElementNS('http://www.w3.org/2000/svg', tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  return node;
}

/** @type {(parent: Element, ...children: Child[]) => void} */
export const fill = (parent, ...children) =>
  parent.replaceChildren(.../** @type {(Node | string)[]} */ (children.filter(Boolean)));

/** @type {(text: string, click: () => unknown, kind?: string) => HTMLButtonElement} */
export const button = (text, click, kind) => el('button', { type: 'button', class: kind, click }, text);

/** @type {(id: string) => HTMLElement} */
export const byId = (id) => /** @type {HTMLElement} */ (document.getElementById(id));

/** @type {(id: string) => HTMLInputElement} */
export const inputById = (id) => /** @type {HTMLInputElement} */ (byId(id));

/**
 * Leaves the same text alone, so that it stays selected and is not read aloud again.
 * @type {(node: Element, text: string) => void}
 */
export function setText(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

/** @type {(form: HTMLElement, submit: () => unknown) => void} */
export const onSubmit = (form, submit) => form.addEventListener('submit', (event) => {
  event.preventDefault();
  submit();
});

/**
 * Gives parent these children without moving those that it has, which would take the focus from them.
 * @param {Element} parent
 * @param {Element[]} rows
 * @returns {void}
 */
export function reconcile(parent, rows) {
  const kept = new Set(rows);
  for (const row of [...parent.children]) if (!kept.has(row)) row.remove();
  let next = parent.firstElementChild;
  for (const row of rows) {
    if (row === next) next = row.nextElementSibling;
    else parent.insertBefore(row, next);
  }
}

/**
 * Marks the current row of a list of links, and makes it the list's one stop for Tab.
 * @param {Element} list
 * @param {Element | undefined} current
 * @returns {void}
 */
export function markCurrent(list, current) {
  const links = [...list.querySelectorAll('a')];
  const stop = links.find((link) => link === current) ?? links[0];
  for (const link of links) {
    link.ariaCurrent = link === current ? 'true' : null;
    link.tabIndex = link === stop ? 0 : -1;
  }
}

/**
 * Has the arrow keys, Home and End move among a list's links.
 * @param {HTMLElement} list
 * @param {(link: HTMLElement | undefined, step: number) => void} [moved] Gets no link at either end.
 * @returns {void}
 */
export function arrowKeys(list, moved) {
  list.addEventListener('keydown', (event) => {
    const links = [...list.querySelectorAll('a')];
    const from = links.findIndex((link) => link === document.activeElement);
    const to = { ArrowDown: from + 1, ArrowUp: from - 1, Home: 0, End: links.length - 1 }[event.key];
    if (to === undefined || from < 0) return;
    event.preventDefault();
    links[to]?.focus();
    moved?.(links[to], to - from);
  });
}

/** Runs one piece of work at a time: starting the next abandons the one before. */
export class Latest {
  #controller = new AbortController();

  /** @returns {AbortSignal} */
  get signal() {
    return this.#controller.signal;
  }

  /** @returns {AbortSignal} */
  next() {
    this.#controller.abort();
    this.#controller = new AbortController();
    return this.signal;
  }
}
