// A modal dialog. The browser keeps the focus inside it, closes it on Escape, and gives the focus back.

import { failedWith, messageOf } from './api.js';
import { button, el, fill, Latest } from './dom.js';

/** @typedef {import('./dom.js').Child} Child */

export class Dialog {
  #life = new Latest();
  #writing = false;
  #problem = el('p', { class: 'problem', role: 'alert' });
  #node = el('dialog', { 'aria-labelledby': 'dialog-title' });
  /** Aborts when the dialog closes. */
  signal = this.#life.signal;

  constructor() {
    this.#node.addEventListener('cancel', (event) => this.#writing && event.preventDefault());
    this.#node.addEventListener('close', () => (this.#life.next(), this.#node.remove()));
  }

  /**
   * The focus starts on the way out, so that a stray Enter changes nothing.
   * @param {string} title
   * @param {Child[]} content
   * @param {HTMLButtonElement} [action]
   * @param {string} [leave]
   * @returns {void}
   */
  show(title, content, action, leave = 'Cancel') {
    const cancel = button(leave, () => this.#writing || this.close());
    const heading = el('h2', { id: 'dialog-title' }, title);
    fill(this.#node, heading, el('div', 'content', ...content), this.#problem, el('footer', {}, cancel, action));
    if (!this.#node.open) document.body.appendChild(this.#node).showModal();
    cancel.focus();
  }

  /**
   * Runs a write, one at a time, and stays open until its outcome is known.
   * @param {() => Promise<void>} work
   * @returns {Promise<void>}
   */
  async write(work) {
    if (this.#writing) return;
    this.#writing = true;
    this.#node.classList.add('writing');
    fill(this.#problem);
    try {
      await work();
    } catch (error) {
      const doubt = failedWith(error, 'OFFLINE') && ' The write may have been made all the same: look before you try again.';
      fill(this.#problem, messageOf(error), doubt);
    }
    this.#writing = false;
    this.#node.classList.remove('writing');
  }

  /** @returns {void} */
  close() {
    this.#node.close();
  }
}
