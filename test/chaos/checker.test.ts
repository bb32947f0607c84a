import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { Checker, fingerprintOf } from './checker/checker';
import { findDuplicates } from './checker/duplicates';
import { emptyEvidence } from './checker/evidence';

test('the checker imports nothing but Node and itself', () => {
  const folder = join(__dirname, 'checker');
  const imported = readdirSync(folder).flatMap(
    (name) => readFileSync(join(folder, name), 'utf8').match(/(?<=from ')[^']+/g) ?? [],
  );
  expect(imported).toContain('node:crypto');
  expect(imported.filter((path) => !/^(node:|\.\/[\w-]+$)/.test(path))).toEqual([]);
});

describe('a file that was uploaded as "older", then as "the newer"', () => {
  test.each([
    ['arrives', ['older', 'the newer'], []],
    ['never arrives', [], ['lost']],
    ['ends as the older version', ['the newer', 'older'], ['lost']],
    ['is short for a moment', ['the ne', 'the newer'], ['halfWritten']],
    ['is empty for a moment', ['', 'the newer'], ['halfWritten']],
    ['has a wrong byte', ['the nower'], ['corrupt']],
  ])('%s', (_, states, expected) => {
    const evidence = emptyEvidence();
    evidence.inputs.set('a', {
      route: 'r',
      versions: ['older', 'the newer'].map((text) => fingerprintOf(Buffer.from(text))),
    });
    let state, announce;
    const target = {
      names: () => (state === undefined ? [] : ['a']),
      stamp: () => state,
      read: () => (state === undefined ? undefined : Buffer.from(state)),
      watch: (onChange) => ((announce = onChange), () => {}),
    };
    const checker = new Checker(evidence, new Map([['r', target]]));
    for (state of states) announce('a');
    checker.stop();
    const verdict = checker.verdict();
    expect(Object.keys(verdict).filter((kind) => verdict[kind].length > 0)).toEqual(expected);
  });
});

describe('a name with a collector, of which + uploads a version, - removes the source, and the rest is collected', () => {
  test.each([
    ['+old old - +newer newer -', []],
    ['+old +newer newer -', []],
    ['+old +newer old newer -', []],
    ['+old old - +newer', ['lost']],
    ['+old +newer newer newer -', ['collectedTwice']],
    ['+old old +newer newer old -', ['collectedTwice']],
    ['+old +newer newer old -', ['outOfOrder']],
    ['+old - old +newer newer -', ['removedEarly']],
    ['+old old +newer - newer', ['removedEarly']],
    ['+old +newer ne newer -', ['halfWritten']],
    ['+old +newer nower newer -', ['corrupt']],
  ])('%s', (story, expected) => {
    const of = (text) => fingerprintOf(Buffer.from(text));
    const handoverOf = (word) => {
      if (word === '-') return { kind: 'removed' };
      return { kind: word.startsWith('+') ? 'uploaded' : 'collected', content: of(word.replace('+', '')) };
    };
    const evidence = emptyEvidence();
    evidence.inputs.set('a', { route: 'r', versions: ['old', 'newer'].map(of), isCollected: true });
    evidence.handovers.set('a', story.split(' ').map(handoverOf));
    const checker = new Checker(evidence, new Map());
    checker.stop();
    const verdict = checker.verdict();
    expect(Object.keys(verdict).filter((kind) => verdict[kind].length > 0)).toEqual(expected);
  });
});

describe('a file that process 1 got accepted at 20 s, and process 2 claimed again at 30 s', () => {
  const death = (atMs, sender = 1) => ({ deaths: [{ sender, atMs }] });
  const pause = (fromMs, toMs) => ({ pauses: [{ sender: 1, fromMs, toMs }] });
  const wait = (fromMs, toMs, fields = {}) => ({
    waits: [{ sender: 1, object: 'in/a', fromMs, toMs, ...fields }],
  });
  const outage = (fromMs) => ({ outages: [{ fromMs, toMs: fromMs + 1000 }] });
  test.each([
    ['the sender died', {}, death(20_001), 'died'],
    ['the sender froze', { reportedMs: 35_000 }, pause(20_001, 34_000), 'froze'],
    ['the reply was dropped', { isAcknowledgementDropped: true }, {}, 'lost the acknowledgement'],
    ['the bus went down just then', {}, outage(20_001), 'lost the acknowledgement'],
    ['the storage failed its record', { isRecordRefused: true }, {}, 'could not record'],
    ['the storage took its record in the end', { isRecordRefused: true, recordedMs: 21_000 }, {}, undefined],
    ['the record took longer than the lease', { recordedMs: 31_000 }, {}, 'recorded too slowly'],
    ['the storage was slow', { reportedMs: 35_000 }, wait(20_001, 34_000), 'waited for the storage'],
    [
      'the storage was slow, and the claim still live',
      { expiresMs: 31_000 },
      wait(20_001, 34_000),
      undefined,
    ],
    ['the storage was slow for a moment', {}, wait(20_001, 21_000), undefined],
    ['the storage was slow before the window', {}, wait(11_000, 20_000), undefined],
    ['the storage was slow for another file', {}, wait(20_001, 34_000, { object: 'in/b' }), undefined],
    ['the storage was slow for another process', {}, wait(20_001, 34_000, { sender: 3 }), undefined],
    ['the storage was slow after the record', { recordedMs: 20_100 }, wait(20_200, 34_000), undefined],
    ['they share no state', {}, { inputs: new Map([['a', { isStateless: true }]]) }, 'had no state'],
    ['nothing happened', {}, {}, undefined],
    ['another process died', {}, death(20_001, 3), undefined],
    ['the sender died only later', {}, death(31_000), undefined],
    ['the sender died after its record', { recordedMs: 20_100 }, death(21_000), undefined],
    ['the sender froze earlier, and closed the envelope on waking', {}, pause(12_000, 34_000), undefined],
    ['the sender was awake again', {}, pause(20_001, 25_000), undefined],
    ['the bus went down at another time', {}, outage(26_000), undefined],
    ['the sender heard ACCEPTED despite an outage', { reportedMs: 35_000 }, outage(20_001), undefined],
  ])('%s', (_, fields, faults, cause) => {
    const file = { name: 'a', size: 1 };
    const first = {
      ...file,
      sender: 1,
      claimedMs: 10_000,
      lastGoAheadMs: 19_000,
      acceptedMs: 20_000,
      expiresMs: 23_000,
      ...fields,
    };
    const second = { ...file, sender: 2, claimedMs: 30_000, acceptedMs: 31_000 };
    const attempts = new Map(Object.entries({ first, second }));
    expect(findDuplicates({ ...emptyEvidence(), attempts, ...faults })).toEqual([{ name: 'a', cause }]);
  });
});
