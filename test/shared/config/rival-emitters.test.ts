import fc from 'fast-check';
import { commonName, viewOf } from '../../../shared/config/common-name';
import { parseExclusion, parsePattern } from '../../../shared/config/pattern';
import { emitter, HOST_KEY, parse, yamlOf } from './support';

const warningsOf = (...settings) =>
  parse(yamlOf(Object.fromEntries(settings.map((each, at) => [`in${at}`, emitter(each)])))).warnings;
const disk = (glob, more = {}) => ({ source: `file:///${glob}`, 'source.prefix': '/srv/exchange', ...more });
const ssh = (url, basedir) => ({
  source: url,
  'source.basedir': basedir,
  'source.password': 'a-long-password',
  'source.host-pubkey': HOST_KEY,
});

test.each([
  [disk('all/*.xml'), disk('all/B_*.xml'), 'all/B_name.xml'],
  [disk('all/A*'), disk('all/*Z'), 'all/AZ'],
  [disk('**/*.xml'), disk('a/b/[0-9].*'), 'a/b/7.xml'],
  [disk('all/[a-m].csv'), disk('all/[^a-l].csv'), 'all/m.csv'],
  [disk('all/*', { exclude: '*.csv' }), disk('all/a.cs[v-w]'), 'all/a.csw'],
  [disk('all/*.xml'), disk('B_*', { 'source.prefix': '/srv/exchange/all' }), 'B_.xml'],
  [ssh('sftp://me@bank/out/*.xml', '/home'), ssh('scp://me@BANK:22/home/*/a.xml', '/'), 'home/out/a.xml'],
])('%j and %j both match %s', (first, second, name) => {
  expect(warningsOf(first, second)).toEqual([
    expect.stringContaining(
      `actors.in1.service.settings.source and actors.in0.service.settings.source both match ${name}. Such a file is sent by both, or only`,
    ),
  ]);
});

test('the warning says who sends the file', () => {
  expect(warningsOf({}, { source: 'gs://inbox/**' })).toEqual([expect.stringContaining('Only in0 sends')]);
  const kept = disk('all/', { 'post-action': 'keep', state: 'gcs://state/' });
  expect(warningsOf(kept, kept)).toEqual([expect.stringContaining('Both send')]);
});

test.each([
  [disk('all/*.xml', { exclude: 'B_*' }), disk('all/B_*.xml')],
  [disk('**', { exclude: '/all/b/' }), disk('all/b/*')],
  [disk('all/*'), disk('all/.*')],
  [disk('**'), disk('.hidden/*')],
  [disk('all/*'), disk('all/*.part')],
  [disk('all/*'), disk('all/b/*')],
  [disk('all/[a-m]*'), disk('all/[^a-m]*')],
  [disk('all/*'), disk('all/*', { 'source.prefix': '/srv/other' })],
  [{ source: 'gcs://inbox/a//b/*' }, { source: 'gcs://inbox/a/b/*' }],
  [ssh('sftp://me@bank/*', '.'), ssh('sftp://you@bank/*', '.')],
  [ssh('sftp://me@bank/*', '.'), ssh('sftp://me@bank/*/*', '/')],
])('%j and %j are disjoint', (first, second) => {
  expect(warningsOf(first, second)).toEqual([]);
});

test('a hundred emitters on one folder are all compared', () => {
  const globs = Array.from({ length: 98 }, (_, at) => (at % 2 ? `P${at}_*.xml` : `*_${at}.[cC]sv`));
  const sources = [disk('all/*', { exclude: globs }), ...globs.map((glob) => disk(`all/${glob}`))];
  expect(warningsOf(...sources, disk('all/P97_a.xml'))).toEqual([
    expect.stringContaining('in98.service.settings.source both match all/P97_a.xml'),
  ]);
});

test.each(['**/partner#/*.xml', `${'[0-9]'.repeat(8)}_#_*.xml`])('a hundred like %s are disjoint', (glob) => {
  const sources = Array.from({ length: 100 }, (_, at) => disk(glob.replace('#', String(at))));
  expect(warningsOf(...sources)).toEqual([]);
});

test('a search that would take exponential time is given up, with a warning', () => {
  const tail = '?'.repeat(40);
  const hostile = disk('*', { exclude: [`*a${tail}`, `*[^a]${tail}`] });
  expect(warningsOf(hostile, disk(`*${'%3F'.repeat(41)}`))).toEqual([
    expect.stringContaining('too intricate'),
  ]);
});

test('a name that is found matches both, and none that brute force finds is missed', () => {
  const name = fc
    .array(fc.constantFrom('a', 'b', '.', '*', '*', '?', '[ab]', '[^a]', '[.-b]'), {
      minLength: 1,
      maxLength: 3,
    })
    .map((tokens) => tokens.join(''));
  const glob = fc
    .array(fc.oneof(name, name, fc.constant('**')), { minLength: 1, maxLength: 2 })
    .map((names) => names.join('/'));
  const pattern = fc.tuple(
    fc.constantFrom('*', '**', '[^b]*'),
    fc.option(glob),
    fc.array(glob, { maxLength: 2 }),
  );
  const spell = (length) =>
    length === 0
      ? ['']
      : ['', ...spell(length - 1).flatMap((rest) => [...'abc./'].map((first) => first + rest))];
  const paths = spell(5).filter((path) => path.split('/').every((part) => !/^\.{0,2}$/.test(part)));
  const outcomes = new Set();
  fc.assert(
    fc.property(pattern, pattern, (...both) => {
      const [a, b] = both.map(([first, rest, exclude]) =>
        parsePattern(rest === null ? first : `in/${rest}`, exclude.map(parseExclusion)),
      );
      const [inner, outer] = a.directory.length > b.directory.length ? [a, b] : [b, a];
      const [deep, shallow] = [inner, outer].map(({ directory }) => directory && `${directory}/`);
      fc.pre(deep.startsWith(shallow));
      const budget = { left: 1e7 };
      const found = commonName(viewOf(inner, ''), viewOf(outer, deep.slice(shallow.length)), budget);
      const isCommon = (path) => a.matches(deep + path) && b.matches(deep + path);
      outcomes.add(found === undefined);
      if (found === undefined) expect(paths.find(isCommon)).toBeUndefined();
      else expect(isCommon(found)).toBe(true);
    }),
    { numRuns: 200 },
  );
  expect(outcomes.size).toBe(2);
});
