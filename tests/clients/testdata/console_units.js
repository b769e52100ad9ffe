async () => {
  // Runs in the console's page, and returns what is wrong with its exact parts.
  const [{ parseExactly }, { label, unlabel, fromBytes, same }, { diff }, { parseTime }] =
    await Promise.all(['api', 'bytes', 'diff', 'time'].map((name) => import(`/console/${name}.js`)));
  const wrong = [];
  const equal = (what, got, want) => JSON.stringify(got) === JSON.stringify(want) || wrong.push(`${what}: ${JSON.stringify(got)}`);

  equal('numbers', parseExactly('[9007199254740993,-1.5e+300,"1 \\" 2"]'), ['9007199254740993', '-1.5e+300', '1 " 2']);

  const now = '2030-01-02T15:04:05.123456789Z';
  for (const [text, want] of Object.entries({
    [now]: now, '2030-01-02 17:04:05.123456789+0200': now, '1893596645123456789': now, '1893596645.123456789': now,
    '2030-01-02 15:04': '2030-01-02T15:04:00.000000000Z', '-1h30m': '2030-01-02T13:34:05.123456789Z',
    '-1.5s1ns': '2030-01-02T15:04:03.623456788Z', '2030-02-30 00:00': null, '2030-13-01 00:00': null, '12': null, '-99999d': null,
  })) equal(text, parseTime(text, now), want);

  let seed = 1;
  const below = (n) => (seed = (seed * 48271) % 2147483647) % n;
  const some = (from) => Array.from({ length: below(9) }, () => from[below(from.length)]);
  for (let i = 0; i < 500; i++) {
    const key = fromBytes(Uint8Array.from(some([0, 10, 32, 34, 92, 110, 120, 0x61, 0xc3, 0xa9, 0xff])));
    equal(`the label ${label(key)}`, same(unlabel(label(key)), key), true);

    const [before, after] = [some('abc'), some('abc')];
    const { rows } = diff(...[before, after].map((texts) => texts.map((text) => ({ text }))));
    const without = (sign) => rows.filter((row) => row.sign !== sign).map((row) => row.line.text);
    equal(`the diff of ${before} and ${after}`, [without('+'), without('-')], [before, after]);
  }
  const many = (prefix) => Array.from({ length: 3000 }, (_, i) => ({ text: prefix + i }));
  equal('a diff that is too large', diff(many('a'), many('b')).rough, true);
  return wrong.join('\n');
}
