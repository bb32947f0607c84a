import fc from 'fast-check';
import { Gate } from '../../../shared/gateway/gate';

const LARGE = { sizeBytes: Infinity };

beforeEach(() => jest.useFakeTimers());
afterEach(() => jest.useRealTimers());

/** Asks for `count` places. Those that it has got are in `places`, and the refusals in `errors`. */
function ask(entrance, count, entry: object = LARGE) {
  const asked = { places: [], errors: [] };
  for (let index = 0; index < count; index++) {
    entrance(entry).then(
      (leave) => asked.places.push(leave),
      (error) => asked.errors.push(error),
    );
  }
  return asked;
}
const settle = (ms = 0) => jest.advanceTimersByTimeAsync(ms);
const countsOf = (actors) => actors.map(({ places }) => places.length);

test('one actor gets its concurrency, within half of the budget, and small files take little of that', async () => {
  const [few, many] = [8, 100].map((limit) => ask(new Gate().entrance(limit), 200));
  const small = ask(new Gate().entrance(100), 200, { sizeBytes: 10_240 });
  await settle();
  expect(countsOf([few, many, small])).toEqual([8, 12, 100]);
});

test('partners that hang leave a place for each of the others', async () => {
  const gate = new Gate();
  const actors = Array.from({ length: 16 }, () => ask(gate.entrance(4), 4));
  await settle();
  expect(countsOf(actors)).toEqual([4, 4, 4, ...Array(12).fill(1), 0]);

  actors[0].places[0]();
  actors[0].places[0]();
  await settle();
  expect(countsOf(actors).slice(-2)).toEqual([1, 1]);
});

test("an actor's small files pass while its large ones wait", async () => {
  const gate = new Gate();
  ask(gate.entrance(11), 11);
  const entrance = gate.entrance(4);
  const [large, small] = [ask(entrance, 3), ask(entrance, 2, { sizeBytes: 100 })];
  await settle();
  expect(countsOf([large, small])).toEqual([1, 2]);
});

test('an actor that is shut out says so each minute, and one that only waits for its own files does not', async () => {
  const [gate, warned] = [new Gate(), []];
  const entry = { ...LARGE, log: { warn: (fields) => warned.push(fields) } };
  for (let index = 0; index < 25; index++) ask(gate.entrance(1, `in${index}`), 2, entry);
  await settle(150_000);
  expect(warned).toEqual(Array(2).fill({ event: 'instance-full', actor: 'in24' }));
});

test('a hundred busy actors take turns', async () => {
  const gate = new Gate();
  const actors = Array.from({ length: 100 }, () => ask(gate.entrance(4), 4));
  for (let round = 0; round < 4; round++) {
    await settle();
    for (const leave of actors.flatMap(({ places }) => [...places])) leave();
  }
  await settle();
  expect(countsOf(actors).slice(3).sort()).toEqual([...Array(86).fill(1), ...Array(11).fill(2)]);
});

test('a request is refused after its wait, unless it is the one chance of an actor that has no place', async () => {
  const gate = new Gate();
  const request = { ...LARGE, maxWaitMs: 5000 };
  const full = ask(gate.entrance(1), 2, request);
  const pollers = Array.from({ length: 30 }, () => ask(gate.entrance(1), 2));
  const consumer = ask(gate.entrance(4), 3, request);
  await settle(60_000);
  expect(full.errors).toMatchObject([{ code: 'busy', message: expect.stringContaining('1 transfers') }]);
  expect(consumer.errors).toMatchObject(
    Array(2).fill({ code: 'busy', message: expect.stringContaining('instance') }),
  );

  for (const { places } of pollers.slice(0, 8)) places[0]();
  await settle();
  expect(consumer.places).toHaveLength(1);
});

test('only so many requests may wait', async () => {
  const asked = ask(new Gate().entrance(1), 200, { ...LARGE, maxWaitMs: 5000, holdsFragment: true });
  await settle();
  expect(asked.errors).toHaveLength(200 - 1 - 128);
});

test('keeps to the budget and to each limit, and serves all who do not give up', async () => {
  const task = fc.record({
    actor: fc.nat(39),
    sizeBytes: fc.constantFrom(0, 2 ** 19, 2 ** 21),
    lastsMs: fc.integer({ min: 1, max: 50 }),
    patienceMs: fc.option(fc.nat(50)),
  });
  await fc.assert(
    fc.asyncProperty(fc.array(task, { maxLength: 150, size: 'max' }), async (tasks) => {
      const gate = new Gate();
      const actors = Array.from({ length: 40 }, (_, index) => {
        const limit = 1 + (index % 5);
        return { limit, underWay: 0, entrance: gate.entrance(limit) };
      });
      let [heldBytes, mostBytes, isWithinLimits] = [0, 0, true];
      const outcomes = Promise.allSettled(
        tasks.map(async ({ actor: index, sizeBytes, lastsMs, patienceMs }) => {
          const [actor, patience] = [actors[index], new AbortController()];
          if (patienceMs !== null) setTimeout(() => patience.abort(), patienceMs);
          const leave = await actor.entrance({ sizeBytes, signal: patience.signal });
          isWithinLimits &&= ++actor.underWay <= actor.limit;
          mostBytes = Math.max(mostBytes, (heldBytes += 2 * sizeBytes));
          await new Promise((resolve) => setTimeout(resolve, lastsMs));
          heldBytes -= 2 * sizeBytes;
          actor.underWay--;
          leave();
        }),
      );
      await jest.runAllTimersAsync();
      const refused = (await outcomes).flatMap(({ status }, index) =>
        status === 'rejected' ? [tasks[index]] : [],
      );
      expect(refused.filter(({ patienceMs }) => patienceMs === null)).toEqual([]);
      expect(isWithinLimits).toBe(true);
      expect(mostBytes).toBeLessThanOrEqual(99 * 2 ** 20);
    }),
    { numRuns: 30 },
  );
});
