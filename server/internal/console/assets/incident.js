// The incident view: find a spike of writes, see who made it and what it changed, and undo it.

import { grouping, GROUPINGS, readActivity, seriesOf, writersTable } from './activity.js';
import { address, go, linkTo, place } from './address.js';
import { failedWith, Failure } from './api.js';
import { shards } from './cluster.js';
import { button, el, fill, Latest, setText } from './dom.js';
import { toSecond } from './format.js';
import { around, filterArgs, selection, selectionForm } from './selection.js';
import { databaseName, horizonIn, present, server, withinHistory } from './server.js';
import { BARS, StackedChart } from './stacked.js';
import { empty, load, note } from './states.js';
import { parseTime } from './time.js';
import { dryRun, policy, policyChoice, undoneNote } from './undo.js';
import { windowDiff } from './windowdiff.js';

/** @typedef {import('./dom.js').Child} Child */
/** @typedef {import('./selection.js').Period} Period */
/** @typedef {import('./selection.js').Selection} Selection */
/** @typedef {{db: number, signal: AbortSignal}} Scope */
/** @typedef {Pick<Selection, import('./selection.js').Filter>} Filters */
/** @typedef {{period: Period, rows: import('./activity.js').Row[]}} Charted */

const SPANS = ['1m', '5m', '15m', '1h', '6h', '1d', '7d'];
const DEFAULT_SPAN = '15m';

/** @type {() => string} */
function chartSpan() {
  const { span } = place();
  const { now } = server; // read once, since it moves
  return span && (parseTime(`-${span}`, now) ?? now) < now ? span : DEFAULT_SPAN;
}

/** A part of the view that is read from the server again only when what it depends on has changed. */
class Pane {
  #work = new Latest();
  #shown = '';
  node = el('div');

  /** @param {AbortSignal} signal Closes the pane. */
  constructor(signal) {
    signal.addEventListener('abort', () => this.#work.next());
  }

  /**
   * @param {unknown[]} inputs
   * @param {(scope: Scope) => Promise<Child[]>} build
   * @returns {void}
   */
  show(inputs, build) {
    if (this.#shown === JSON.stringify(inputs)) return;
    this.#shown = JSON.stringify(inputs);
    const scope = { db: place().db, signal: this.#work.next() };
    const focused = this.node.contains(document.activeElement) && document.activeElement?.classList[0];
    const content = () => build(scope).catch((error) => {
      if (!failedWith(error, 'MOVED')) throw error;
      return [empty('This node is a replica', 'Open this view on its shard’s master, which is listed below.')];
    });
    load(this.node, scope.signal, content).then(() => {
      // New content takes the focus away, so the control of the same kind gets it back.
      const heir = focused && this.node.querySelector(`.${focused}[tabindex="0"]`);
      if (heir instanceof HTMLElement && document.activeElement === document.body) heir.focus({ preventScroll: true });
    });
  }
}

class IncidentView {
  /** Counts the times that everything was to be read again. */
  #refreshes = 0;
  /** @type {(Charted & {inputs: string}) | null} Kept so that selecting a window does not read the chart again. */
  #charted = null;
  /** Shows the chosen row in the chart and the table. */
  #markChoice = () => {};
  /** The address fixed the chart's end when it was last drawn. */
  #pinned = false;
  /** @type {import('./undo.js').Undone | null} */
  #lastUndo = null;
  #panes;
  #form = selectionForm(() => this.#charted?.period ?? null);
  #tabs = Object.values(GROUPINGS).map(({ by, title }) => linkTo(el('a', {}, `By ${title.toLowerCase()}`), { by: by === 'client' ? null : by }));
  #span = el('select', { id: 'span', 'aria-label': 'Span of the chart' });
  #zoom = button('Zoom in', () => {
    const selected = selection();
    if (selected) go(around(selected));
  });
  #latest = button('', () => (place().end ? go({ end: null }) : this.#refresh()));
  #policy = policyChoice();
  #undone = el('div', { role: 'status' });
  #repair;
  node;

  /** @param {AbortSignal} signal Closes the view. */
  constructor(signal) {
    const [activity, undo, diff] = [new Pane(signal), new Pane(signal), new Pane(signal)];
    this.#panes = { activity, undo, diff };
    this.#repair = el('div', 'repair',
      el('section', 'panel differences', el('header', {}, el('h2', {}, 'What changed in the window')), diff.node),
      el('section', 'panel undo', el('header', {}, el('h2', {}, 'Undo'), el('label', 'muted', 'On a conflict ', this.#policy)), this.#undone, undo.node));
    this.node = el('div', 'overview incident', heading(),
      el('section', { class: 'panel activity', 'aria-label': 'Writes over time' },
        el('header', {}, el('nav', { class: 'tabs', 'aria-label': 'Stack' }, ...this.#tabs), el('div', 'actions', this.#zoom, this.#span, this.#latest)),
        activity.node, this.#form.node),
      this.#repair, shards(signal));
    this.#span.addEventListener('change', () => go({ span: this.#span.value }));
    address.addEventListener('move', () => (this.#form.draw(), this.#draw()), { signal });
    this.#form.draw();
    this.#draw();
  }

  /** @returns {void} */
  #refresh() {
    this.#refreshes++;
    this.#draw();
  }

  /** @returns {void} */
  #draw() {
    const selected = selection();
    this.#drawControls();
    this.#drawActivity(selected);
    this.#markChoice();
    this.#repair.hidden = !selected;
    if (!selected) return;
    this.#panes.diff.show([selected, place().diff], (scope) => windowDiff(selected, scope));
    fill(this.#undone, this.#lastUndo && undoneNote(this.#lastUndo, selected));
    this.#panes.undo.show([selected, policy(), this.#refreshes], (scope) => dryRun(selected, scope, (done) => {
      if (done.keys > 0) this.#lastUndo = done;
      this.#refresh();
    }));
  }

  /** @returns {void} */
  #drawControls() {
    const span = chartSpan();
    for (const [i, group] of Object.values(GROUPINGS).entries()) this.#tabs[i].ariaCurrent = group === grouping() ? 'true' : null;
    fill(this.#span, ...[...new Set([...SPANS, span])].map((value) => el('option', { value, selected: value === span }, value)));
    this.#zoom.disabled = !selection();
    setText(this.#latest, place().end ? 'Up to now' : 'Refresh');
    this.#policy.value = policy();
  }

  /**
   * @param {Selection | null} selected
   * @returns {void}
   */
  #drawActivity(selected) {
    const { end, client, command, match } = place();
    const [group, span] = [grouping(), chartSpan()];
    // The filter that the rows themselves set is left out, so that the other rows stay on show.
    const filters = { client, command, match, [group.filter]: null };
    const inputs = JSON.stringify([group.by, filters, span, this.#refreshes]);
    const window = selected && { from: selected.from, to: selected.to };
    if (!end && this.#pinned) this.#charted = null;
    this.#pinned = end !== null;
    this.#panes.activity.show([inputs, end, window], async (scope) => {
      if (this.#charted?.inputs !== inputs || (end && end !== this.#charted.period.to)) {
        this.#charted = { ...(await readChart(span, end, filters, scope)), inputs };
      }
      const { period, rows } = this.#charted;
      if (rows.length === 0) {
        const filtered = filterArgs(filters).length > 0;
        return [empty(filtered ? 'No writes match the filters' : 'No writes', `There are none from ${toSecond(period.from)} to ${toSecond(period.to)}.`)];
      }
      const series = seriesOf(rows, group);
      const chart = new StackedChart(period, series, (dragged) => go({ ...dragged, end: period.to }));
      // A window that is too old is reported below, by the diff and the dry run.
      const listed = window ? await readActivity({ from: withinHistory(window.from), to: withinHistory(window.to), ...filters }, group, scope) : rows;
      const table = writersTable(listed, rows, group, series, window ? {} : { ...period, end: period.to });
      this.#markChoice = () => {
        table.mark();
        chart.mark(window, series.find(({ pattern }) => pattern !== null && pattern === place()[group.filter]));
      };
      this.#markChoice();
      return [chart.node, listed.length > 0 ? table.node : note('There are no such writes in the selected window.')];
    });
  }
}

/**
 * Reads the part of the span that history still has.
 * @param {string} span
 * @param {string | null} end
 * @param {Filters} filters
 * @param {Scope} scope
 * @returns {Promise<Charted>}
 */
async function readChart(span, end, filters, scope) {
  const now = await present();
  const to = end && end < now ? end : now;
  /** @type {(from: string) => Promise<Charted>} */
  const read = async (from) => ({ period: { from, to }, rows: await readActivity({ from, to, ...filters }, grouping(), scope, ['BUCKETS', BARS]) });
  const start = parseTime(`-${span}`, to) ?? to;
  try {
    return await read(withinHistory(to) === to ? withinHistory(start) : start);
  } catch (error) {
    // The horizon has moved since the last poll.
    if (error instanceof Failure && error.code === 'TOOOLD' && horizonIn(error) < to) return read(horizonIn(error));
    throw error;
  }
}

/** @returns {HTMLElement} */
function heading() {
  const others = server.info.cluster_enabled === '1' ? ' Each other shard has a view of its own, linked below.' : '';
  return el('header', {}, el('h1', {}, 'Incident'), el('span', 'muted', `Writes to ${databaseName(place().db)}. Times are in UTC.${others}`),
    linkTo(el('a', { class: 'back', 'data-key': 'o' }, '← Overview'), { incident: false }));
}

/** @type {(signal: AbortSignal) => HTMLElement} */
export const incidentView = (signal) => (server.noPast
  ? el('div', 'overview incident', heading(), el('div', 'panel', empty('There is no history to look through', server.noPast)))
  : new IncidentView(signal).node);
