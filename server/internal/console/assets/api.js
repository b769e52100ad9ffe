// Commands over HTTP. Every number in a reply arrives as its digits, in a string.

/** @typedef {import('./bytes.js').Bulk} Bulk */
/** @typedef {{db?: number, signal?: AbortSignal}} Scope */
/** @typedef {(Bulk | number)[]} Args */

const MAX_REPLY_BYTES = 8 << 20;
const STORED = 'yore.authorization';

/** Sends `unauthorized` when the server wants other credentials. */
export const session = new EventTarget();

export class Failure extends Error {
  /**
   * @param {string} code The first word of the server's error, or OFFLINE, UNAUTHORIZED or TOOLARGE.
   * @param {string} message
   * @param {string} [head] How a reply that is too large began.
   */
  constructor(code, message, head = '') {
    super(message);
    this.code = code;
    this.head = head;
  }
}

/** @type {(error: unknown, code: string) => boolean} */
export const failedWith = (error, code) => error instanceof Failure && error.code === code;

/** @type {(error: unknown) => boolean} */
export const aborted = (error) => error instanceof DOMException && error.name === 'AbortError';

/** @type {(error: unknown) => string} */
export const messageOf = (error) => (error instanceof Error ? error.message : String(error));

/** @type {() => boolean} */
export const signedIn = () => sessionStorage.getItem(STORED) !== null;

/** @type {() => void} */
export const signOut = () => sessionStorage.removeItem(STORED);

/**
 * Keeps credentials until the tab closes, if the server accepts them.
 * @param {string} user
 * @param {string} password
 * @returns {Promise<void>}
 */
export async function signIn(user, password) {
  const authorization = `Basic ${btoa(String.fromCharCode(...new TextEncoder().encode(`${user}:${password}`)))}`;
  try {
    await post(['PING'], {}, authorization);
  } catch (error) {
    if (!failedWith(error, 'NOPERM')) throw error;
  }
  sessionStorage.setItem(STORED, authorization);
}

/**
 * @param {Args} args
 * @param {Scope} [scope]
 * @returns {Promise<unknown>}
 */
export async function command(args, scope = {}) {
  try {
    return await post(args, scope, sessionStorage.getItem(STORED));
  } catch (error) {
    if (failedWith(error, 'UNAUTHORIZED')) session.dispatchEvent(new Event('unauthorized'));
    throw error;
  }
}

/**
 * Runs a read-only command at a time, or in the present if there is none.
 * @type {(at: string | null, args: Args, scope: Scope) => Promise<unknown>}
 */
export const commandAt = (at, args, scope) => command(at ? ['ASOF', at, ...args] : args, scope);

/**
 * JSON.parse, with numbers left as text: a version may not fit a double.
 * @type {(json: string) => unknown}
 */
export const parseExactly = (json) =>
  JSON.parse(json.replace(/"[^"\\]*(?:\\.[^"\\]*)*"|-?\d[\d.eE+-]*/gs, (token) => (token[0] === '"' ? token : `"${token}"`)));

/**
 * @param {Args} args
 * @param {Scope} scope
 * @param {string | null} authorization
 * @returns {Promise<unknown>}
 */
async function post(args, { db, signal }, authorization) {
  let response, text;
  try {
    response = await fetch(db ? `v1/command?db=${db}` : 'v1/command', {
      method: 'POST',
      headers: {
        'Content-Type': 'application/json',
        'X-Requested-With': 'console', // a 401 then opens no dialog of the browser's
        ...(authorization && { Authorization: authorization }),
      },
      body: JSON.stringify({ args }),
      redirect: 'manual',
      signal,
    });
    text = await readBounded(response);
  } catch (error) {
    signal?.throwIfAborted();
    throw error instanceof Failure ? error : new Failure('OFFLINE', 'The server did not answer.');
  }
  signal?.throwIfAborted();
  if (response.type === 'opaqueredirect') throw new Failure('MOVED', 'Another node answers for this key.');
  if (!response.headers.get('Content-Type')?.includes('json')) {
    throw new Failure('OFFLINE', `The answer was HTTP ${response.status}, and not from Yore.`);
  }
  const { result, error } = /** @type {{result?: unknown, error?: string}} */ (parseExactly(text));
  if (error === undefined) return result;
  throw new Failure(response.status === 401 ? 'UNAUTHORIZED' : error.split(' ', 1)[0], error);
}

/**
 * @param {Response} response
 * @returns {Promise<string>}
 */
async function readBounded(response) {
  const reader = response.body?.getReader();
  const decoder = new TextDecoder();
  let text = '';
  for (let size = 0; reader; ) {
    const { value } = await reader.read();
    if (!value) break;
    text += decoder.decode(value, { stream: true });
    if ((size += value.length) > MAX_REPLY_BYTES) {
      await reader.cancel();
      throw new Failure('TOOLARGE', 'The console reads at most 8 MB at a time, and this is more.', text.slice(0, 1 << 16));
    }
  }
  return text;
}
