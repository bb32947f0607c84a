import fc from 'fast-check';
import { encode } from 'iconv-lite';
import { consumer, emitter, parse, refusal, withSettings, yamlOf } from './support';

const SOURCE = 'source: gcs://inbox/in/*.csv';
const loaded = (text) => JSON.stringify(parse(text));

test.each([
  ['Post-Action: keep', 'post-action: keep'],
  ['post_action: keep', 'post-action: keep'],
  ['post–action:\u00a0keep', 'post-action: keep'],
  ['postAction: keep\u200b', 'post-action: keep'],
  ['SOURCE: { Polling_Interval: 5 min }', 'source.polling-interval: 5m'],
  ['Exclude: [“*.tmp”, ‘a*’]', 'exclude: ["*.tmp", "a*"]'],
  ['min-age: 1 h 30 min', 'min-age: 90m'],
  ['min-age: 2\u00a0Hours and 1 second', 'min-age: 7201s'],
  ['min-age: 1,5 days', 'min-age: 36h'],
  ['min-age: 1w', 'min-age: 168h'],
  ['max-size: 100Mi', 'max-size: 100MiB'],
  ['max-size: 1,5 gigabytes', 'max-size: 1500MB'],
  ['max-size: 1,000,000', 'max-size: 1MB'],
  ['max-files: 1\u202f000', 'max-files: 1000'],
  ['post-action: rename “sent/{{ .Base }}”', 'post-action: rename sent/{{ .Base }}'],
  ['done-file: « {{ .Full }}.ok »', 'done-file: "{{ .Full }}.ok"'],
])('%s loads as %s', (typed, clean) => {
  expect(loaded(withSettings(SOURCE, typed))).toBe(loaded(withSettings(SOURCE, clean)));
});

test.each([
  ['max-size: 100M', /Write MB or MiB/],
  ['max-files: 1,000', /comma that could mark thousands or decimals/],
  ['max-size: 1.000', /point that could mark thousands or decimals/],
  ['min-age: 1M', /minutes or months/],
  ['min-age: 2 months', /Write days/],
  ['min-age: 1h30', /a unit after each number/],
  ['min-age: 5 parsecs', /must be a duration/],
  ['Message_Type: other', /message-type is set twice: here and on line 7/],
  ['Source.Tiemout: 1s', /nearest is timeout/],
])('%s is refused with its cause', (line, message) => {
  expect(refusal(withSettings(SOURCE, line)).problems).toMatchObject([
    { line: 9, message: expect.stringMatching(message) },
  ]);
});

test('any mix of spellings gives the same config', () => {
  const clean = yamlOf(
    {
      My_Actor: emitter({ 'source.user-project': 'p', 'skip-empty': true }),
      out: consumer({ 'drain.idle': '1s' }),
    },
    { 'nats-url': ['a:1', 'b:2'], http: { auth: 'iam' } },
  );
  const styles = [(key) => key, (key) => key.toUpperCase(), (key) => key.replaceAll('-', '_')];
  fc.assert(
    fc.property(fc.infiniteStream(fc.constantFrom(...styles)), (next) => {
      const typed = clean.replace(/(?<=^ *)(?!out)[a-z.-]+(?=:)/gm, (key) => next.next().value(key));
      expect(loaded(typed)).toBe(loaded(clean));
    }),
    { numRuns: 50, seed: 1 },
  );
});

test("actors' names and other programs' keys are not respelt", () => {
  const foreign = { Service: { Type: 'other', Settings: { Post_Action: 1 } } };
  const from = (bucket) => emitter({ source: `gcs://${bucket}/` });
  const actors = { Service: emitter(), In_A: from('one'), 'in-a': from('two'), foreign };
  const config = parse(yamlOf(actors, { Clearing: { house: 1 }, Actors: { cast: emitter() } }));
  expect(config.emitters.map(({ name }) => name)).toEqual(['Service', 'In_A', 'in-a']);
  expect(config.warnings).toEqual([]);
});

test('a typographic dash in a name is kept, and pointed out', () => {
  expect(parse(yamlOf({ in: emitter({ 'message-type': 'a–b' }) }))).toMatchObject({
    emitters: [{ messageType: 'a–b' }],
    warnings: [expect.stringMatching(/message-type holds U\+2013/)],
  });
});

describe('Windows-1252', () => {
  const saved = (...lines) => encode(withSettings(...lines), 'windows-1252');

  test('loads, with a warning for each value that rests on the guess', () => {
    expect(parse(saved('source: ftp://me:pw@host/Relevés €/', 'post–action: “delete” # é'))).toMatchObject({
      emitters: [{ source: { path: 'Relevés €' } }],
      warnings: [expect.stringMatching(/line 8: .* is é if the file is in Windows-1252/)],
    });
  });

  test('is not guessed for a password in a URL', () => {
    const { message } = refusal(saved('source: ftp://me:clé@host/'));
    expect(message).toMatch(/line 8: .*secret .* Save the file as UTF-8/);
    expect(message).not.toContain('é');
  });

  test("is not guessed for a token in the bus's URL", () => {
    const content = encode(yamlOf({}, { 'nats-url': 'nats://clé@bus' }), 'windows-1252');
    expect(refusal(content).message).toMatch(/nats-url has a secret/);
  });

  test.each(['gbk', 'windows-1251'])('is not guessed for a value in %s', (codePage) => {
    const content = encode(withSettings('source: gcs://b/счета/'), codePage);
    expect(refusal(content).message).toMatch(/line 8: .*unknown encoding/);
  });

  test('is not guessed for a file that also has UTF-8', () => {
    const mixed = Buffer.concat([Buffer.from('# é\n'), saved('source: gcs://b/é/')]);
    expect(refusal(mixed).message).toMatch(/line 9: .*unknown encoding/);
  });
});
