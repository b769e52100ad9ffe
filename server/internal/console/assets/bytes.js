// Keys and values may be any bytes. This is how they are compared, shown and typed.

/**
 * Bytes as the API has them: a string whenever they are UTF-8, so each has one form.
 * @typedef {string | {base64: string}} Bulk
 */

/** Characters that would not be seen, or would move the text around them. */
export const INVISIBLE = /[\p{Cc}\p{Cf}\p{Zl}\p{Zp}]/u;

/** @type {Record<string, string>} */
const ESCAPES = { '\n': '\\n', '\r': '\\r', '\t': '\\t', '"': '\\"', '\\': '\\\\' };

/** @type {(bulk: Bulk) => Uint8Array} */
export const toBytes = (bulk) =>
  typeof bulk === 'string' ? new TextEncoder().encode(bulk) : Uint8Array.from(atob(bulk.base64), (c) => c.charCodeAt(0));

/**
 * @param {Uint8Array} bytes
 * @param {boolean} [cut] The bytes may end within a character, which is then dropped.
 * @returns {Bulk}
 */
export function fromBytes(bytes, cut = false) {
  try {
    return new TextDecoder('utf-8', { fatal: true, ignoreBOM: true }).decode(bytes, { stream: cut });
  } catch {
    return { base64: btoa(Array.from(bytes, (b) => String.fromCharCode(b)).join('')) };
  }
}

/**
 * A string that is equal only for equal bytes.
 * @type {(bulk: Bulk) => string}
 */
export const identity = (bulk) => (typeof bulk === 'string' ? `t${bulk}` : `b${bulk.base64}`);

/** @type {(a: Bulk | null, b: Bulk | null) => boolean} */
export const same = (a, b) => (a === null || b === null ? a === b : identity(a) === identity(b));

/** @type {(byte: number) => string} */
export const hex = (byte) => byte.toString(16).padStart(2, '0');

/** @type {(char: string) => string} */
export const escapeChar = (char) => ESCAPES[char] ?? Array.from(toBytes(char), (b) => `\\x${hex(b)}`).join('');

/**
 * One line that no other bytes share: plain text as it is, and the rest quoted as redis-cli does.
 * @param {Bulk} bulk
 * @returns {string}
 */
export function label(bulk) {
  if (typeof bulk !== 'string') {
    const chars = Array.from(toBytes(bulk), (b) =>
      ESCAPES[String.fromCharCode(b)] ?? (b < 32 || b > 126 ? `\\x${hex(b)}` : String.fromCharCode(b)));
    return `"${chars.join('')}"`;
  }
  if (!/^$|^["\s]|\s$/.test(bulk) && !INVISIBLE.test(bulk)) return bulk;
  return `"${Array.from(bulk, (c) => (c in ESCAPES || INVISIBLE.test(c) ? escapeChar(c) : c)).join('')}"`;
}

/**
 * The inverse of label.
 * @param {string} text
 * @returns {Bulk}
 */
export function unlabel(text) {
  if (!/^".*"$/s.test(text)) return text;
  const tokens = text.slice(1, -1).match(/\\x[0-9a-fA-F]{2}|\\.|./gsu) ?? [];
  return fromBytes(Uint8Array.from(tokens.flatMap((token) => {
    if (/^\\x../.test(token)) return [parseInt(token.slice(2), 16)];
    return [...toBytes(Object.keys(ESCAPES).find((c) => ESCAPES[c] === token) ?? token)];
  })));
}

/**
 * The glob that matches exactly these bytes, and then whatever `rest` matches.
 * @type {(bulk: Bulk, rest?: string) => Bulk}
 */
export const literalGlob = (bulk, rest = '') => fromBytes(Uint8Array.from([
  ...[...toBytes(bulk)].flatMap((b) => ('*?[]\\'.includes(String.fromCharCode(b)) ? [0x5c, b] : [b])), ...toBytes(rest),
]));

/**
 * The glob for a search. Text with no wildcard may be anywhere in a key.
 * @param {string} search
 * @returns {string}
 */
export function globOf(search) {
  if (search === '') return '*';
  if (/[*?[]/.test(search)) return search;
  return /^".*"$/s.test(search) ? `"*${search.slice(1, -1)}*"` : `*${search.replaceAll('\\', '\\\\')}*`;
}
