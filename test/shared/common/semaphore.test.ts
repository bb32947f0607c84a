import { setImmediate as nextTurn } from 'node:timers/promises';
import fc from 'fast-check';
import { Semaphore } from '../../../shared/common/semaphore';

test('keeps to its size and to the order of arrival, whatever fails or gives up', async () => {
  const fates = fc.array(fc.constantFrom('succeeds', 'fails', 'gives up'), { maxLength: 20 });
  await fc.assert(
    fc.asyncProperty(fc.integer({ min: 1, max: 4 }), fates, async (size, tasks) => {
      const semaphore = new Semaphore(size);
      const started = [];
      let running = 0;
      let peak = 0;
      const results = tasks.map((fate, index) => {
        const controller = new AbortController();
        const result = semaphore.run(async () => {
          started.push(index);
          peak = Math.max(peak, ++running);
          await nextTurn();
          running--;
          if (fate === 'fails') throw new Error(fate);
        }, controller.signal);
        if (fate === 'gives up') controller.abort();
        return result;
      });
      await Promise.allSettled(results);
      expect(peak).toBe(Math.min(size, tasks.length));
      expect(started).toEqual(
        [...tasks.keys()].filter((index) => index < size || tasks[index] !== 'gives up'),
      );
      for (let place = 0; place <= size; place++) void semaphore.acquire();
      expect(semaphore.waiting).toBe(1);
    }),
  );
});

test('a second release frees no second place', async () => {
  const semaphore = new Semaphore(1);
  const release = await semaphore.acquire();
  release();
  release();
  await semaphore.acquire();
  void semaphore.acquire();
  expect(semaphore.waiting).toBe(1);
});

test('an aborted signal takes no place, even a free one', async () => {
  await expect(new Semaphore(1).acquire(AbortSignal.abort())).rejects.toMatchObject({ code: 'cancelled' });
});

test('admits by weight, in order of arrival, and a task heavier than its size alone', async () => {
  const semaphore = new Semaphore(10);
  const started = [];
  const start = (name, weight, signal = undefined) =>
    semaphore.acquire(signal, weight).then((release) => (started.push(name), release));
  const releaseFirst = await start('first', 6);
  const impatient = new AbortController();
  const gaveUp = start('impatient', 5, impatient.signal).catch(() => 'gave up');
  const [light, heavy, last] = [start('light', 4), start('heavy', 99), start('last', 1)];
  await nextTurn();
  expect(started).toEqual(['first']);

  impatient.abort();
  expect(await gaveUp).toBe('gave up');
  (await light)();
  releaseFirst();
  releaseFirst();
  await nextTurn();
  expect(started).toEqual(['first', 'light', 'heavy']);
  (await heavy)();
  await last;
});
