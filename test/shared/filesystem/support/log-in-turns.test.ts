import { GatewayError } from '../../../../shared/common/gateway-error';
import { inLogInTurn } from '../../../../shared/filesystem/support/log-in-turns';

const settled = () => new Promise(setImmediate);
let servers = 0;

/** Queues log-ins to a new server. Each has `outcome`, and `resolve` and `reject` once it has its turn. */
function newServer() {
  const endpoint = `server-${++servers}:22`;
  return (count, { timeoutMs = 30_000, signal, isHeavy } = {}) =>
    Array.from({ length: count }, () => {
      const logIn = {};
      const start = () => new Promise((resolve, reject) => Object.assign(logIn, { resolve, reject }));
      logIn.outcome = inLogInTurn({ setting: 'source', endpoint, timeoutMs, isHeavy }, signal, start).catch(
        (error) => error,
      );
      return logIn;
    });
}
const started = (logIns) => logIns.filter(({ resolve }) => resolve).length;
const silence = () => new GatewayError('timeout', 'silent');

test('four log in at once, any ending lets in the next, and another server does not wait', async () => {
  const logIns = newServer()(7);
  const others = newServer()(1);
  await settled();
  expect([started(logIns), started(others)]).toEqual([4, 1]);
  logIns[0].resolve();
  logIns[1].reject(new GatewayError('unauthenticated', 'refused'));
  await settled();
  expect(started(logIns)).toBe(6);
});

test('a wait for a turn can be given up, which takes no turn from others', async () => {
  const queue = newServer();
  const abort = new AbortController();
  const [[first], [leaver], [last]] = [queue(4), queue(1, { signal: abort.signal }), queue(1)];
  abort.abort();
  expect(await leaver.outcome).toMatchObject({ code: 'cancelled' });
  first.resolve();
  await settled();
  expect([started([leaver]), started([last])]).toEqual([0, 1]);
});

test('a silent server fails those in the queue, but not the more patient or those who come later', async () => {
  const queue = newServer();
  const [[first, second], [waiting], patient] = [queue(4), queue(1), queue(1, { timeoutMs: 60_000 })];
  await settled();
  first.reject(silence());
  expect(await waiting.outcome).toMatchObject({
    code: 'timeout',
    message: expect.stringContaining('source.timeout'),
  });
  const later = queue(1);
  second.reject(new GatewayError('unavailable', 'reset'));
  await settled();
  expect([started(patient), started(later)]).toEqual([1, 1]);
});

test('heavy log-ins go one at a time, and silence to the first fails the others at once', async () => {
  const logIns = newServer()(4, { isHeavy: true });
  await settled();
  expect(started(logIns)).toBe(1);
  logIns[0].reject(silence());
  for (const { outcome } of logIns) expect(await outcome).toMatchObject({ code: 'timeout' });
  expect(started(logIns)).toBe(1);
});

test('one log-in that hangs on a server that answers others fails nobody else', async () => {
  const logIns = newServer()(6);
  await settled();
  logIns[1].resolve();
  await settled();
  logIns[0].reject(silence());
  await settled();
  expect(started(logIns)).toBe(6);
});
