import { attempt } from '../../../shared/app/check/finding';
import { inLogInTurn } from '../../../shared/filesystem/support/log-in-turns';

beforeEach(() => jest.useFakeTimers());
afterEach(() => jest.useRealTimers());

const check = (work) => attempt('source', { otherwise: '' }, new AbortController().signal, work);
const groupExchange = (signal) =>
  inLogInTurn(
    { setting: 'source', endpoint: 'bank:22', timeoutMs: 30_000, isHeavy: true },
    signal,
    () => new Promise((resolve) => setTimeout(resolve, 40_000, { status: 'ok' })),
  );

test('four checks pass, though each waits for the group exchanges of the others', async () => {
  const findings = Promise.all([1, 2, 3, 4].map(() => check(groupExchange)));
  await jest.advanceTimersByTimeAsync(160_000);
  expect((await findings).map(({ status }) => status)).toEqual(['ok', 'ok', 'ok', 'ok']);
});

test('a check that hangs after its group exchange still times out', async () => {
  const finding = check((signal) => groupExchange(signal).then(() => new Promise(() => {})));
  await jest.advanceTimersByTimeAsync(85_000);
  expect(await finding).toMatchObject({ status: 'failed', code: 'timeout' });
});
