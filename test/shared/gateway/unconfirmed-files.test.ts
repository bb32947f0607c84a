import { UnconfirmedFiles } from '../../../shared/gateway/poll/unconfirmed-files';
import { Random } from '../../simulation/world/random';

const COUNT = 10_000;

beforeEach(() => {
  const random = new Random(1);
  jest.spyOn(Math, 'random').mockImplementation(() => random.next());
});
afterEach(() => jest.restoreAllMocks());

/** A file's number is also its time. An instance that `remembers` has sent them in that order. */
function backlog(remembers, count = COUNT) {
  const askedAtMs = new Map(Array.from({ length: count }, (_, number) => [number, number + 1]));
  let nowMs = count;
  return (isDone) => {
    const files = new UnconfirmedFiles(() => 20_000);
    for (const [modifiedMs, atMs] of askedAtMs) files.add({ modifiedMs } as never, remembers ? atMs : 0);
    const asked = [];
    for (let question; (question = files.next());) {
      const number = question.file.modifiedMs;
      asked.push(number);
      askedAtMs.set(number, ++nowMs);
      if (isDone(number)) question.onReleased(askedAtMs.delete(number));
    }
    return { asked, released: asked.filter(isDone).length };
  };
}

describe.each([true, false])('of 10,000 files, on an instance that remembers them: %s', (remembers) => {
  test.each([
    ['first', (number) => number < 1000, 1150],
    ['last', (number) => number >= 9000, 1150],
    ['scattered', (number) => number % 10 === 3, COUNT],
    ['in the middle', (number) => number >= 4000 && number < 5000, COUNT],
  ])('one pass releases the 1,000 that are done and come %s', (_, isDone, questions) => {
    const { asked, released } = backlog(remembers)(isDone);
    expect([released, asked.length, new Set(asked).size]).toEqual([1000, questions, questions]);
  });

  test('a pass asks about 150 if none is done', () =>
    expect(backlog(remembers)(() => false).asked).toHaveLength(150));
});

test.each([
  [true, 20],
  [false, 150],
])('every file is asked about, on an instance that remembers them: %s', (remembers, passes) => {
  const pass = backlog(remembers, 1000);
  const asked = Array.from({ length: passes }, () => pass(() => false).asked);
  expect(new Set(asked.flat()).size).toBe(1000);
});
