import fc from 'fast-check';
import { posix } from 'node:path';
import { KEEP } from '../../../shared/gateway/cell';
import { isCurrent, nextPlaces, recognise, spell } from '../../../shared/gateway/place';

const at = (identity, path) => ({ identity, path }) as never;

/** The record after each move, which is a location with an operator's word, if any. */
function after(...moves) {
  return moves.reduce((record, [location, adoption]) => {
    const next = nextPlaces(record, location, true, adoption);
    return next === KEEP ? record : next;
  }, undefined);
}
const spelled = (record, location, path) => spell(recognise(record, location, true), location, path);

const BANK = at('sftp://me@bank:22/home', 'in');
const ADDRESS = at('sftp://me@10.0.0.1:2222/home/in', '');
const FILE = { identity: 'sftp://me@bank:22/home', path: 'in/a.xml' };

test('a file keeps its name in the records, wherever basedir and the pattern split its path', () => {
  const folders = fc.array(fc.constantFrom('a', 'b', 'é ü'), { maxLength: 4 });
  const cuts = fc.array(fc.tuple(fc.nat(4), fc.nat(4), fc.constantFrom('sftp', 'scp')), { minLength: 2 });
  fc.assert(
    fc.property(folders, cuts, (parts, splits) => {
      let [record, first] = [];
      for (const [x, y, scheme] of splits) {
        const [root, end] = [Math.min(x, y), Math.max(x, y)];
        const base = parts.slice(0, root).map((part) => `/${part}`);
        const location = at(`${scheme}://me@bank:22${base.join('')}`, parts.slice(root, end).join('/'));
        if (record) expect(isCurrent(record, recognise(record, location, true))).toBe(true);
        const next = nextPlaces(record, location, true);
        record = next === KEEP ? record : next;
        const name = spelled(record, location, posix.join(...parts.slice(root), 'f.xml'));
        expect(name).toEqual((first ??= name));
      }
    }),
  );
});

test("a bucket's names are not normalised", () => {
  const bucket = at('gcs://inbox', 'a//b');
  expect(spelled(after([bucket]), bucket, 'a//b/./c')).toEqual({ identity: 'gcs://inbox', path: 'a//b/./c' });
});

test.each([undefined, 'same'])('another server takes the names over, given the word %s', (word) => {
  expect(spelled(after([BANK], [ADDRESS, word]), ADDRESS, 'a.xml')).toEqual(FILE);
});

test('only the word "same" lets both spellings count as current', () => {
  const counts = (word) => {
    const record = after([BANK], [ADDRESS, word]);
    return isCurrent(record, recognise(record, BANK, true));
  };
  expect([undefined, 'same', 'new'].map(counts)).toEqual([false, true, false]);
});

test('a new place has its own names, and one that returns has its old ones', () => {
  const moves = [[BANK], [ADDRESS, 'new']];
  expect(spelled(after(...moves), ADDRESS, 'a.xml')).toEqual({
    identity: ADDRESS['identity'],
    path: 'a.xml',
  });
  for (const word of [undefined, 'new'])
    expect(spelled(after(...moves, [BANK, word]), BANK, 'in/a.xml')).toEqual(FILE);
});

test('another folder of the same server keeps its own names, also once the pattern starts above both', () => {
  const [first, second, both] = ['2026', '2027', ''].map((path) => at('file:///data', path));
  for (const moves of [
    [[first], [second]],
    [[first], [second], [both]],
  ])
    expect(spelled(after(...moves), moves.at(-1)[0], '2027/a.xml')).toEqual({
      identity: 'file:///data',
      path: '2027/a.xml',
    });
});

test('a pattern that starts higher up is a change if the names below would not stay', () => {
  const [moved, above] = ['new', ''].map((path) => at('sftp://me@other:22', path));
  expect(recognise(after([BANK], [moved, 'same']), above, true)).toBeUndefined();
});

test('no word changes the names of the current place', () => {
  for (const word of ['same', 'new'])
    expect(spelled(after([BANK], [ADDRESS], [ADDRESS, word]), ADDRESS, 'a.xml')).toEqual(FILE);
});
