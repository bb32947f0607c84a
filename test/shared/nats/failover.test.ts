import { execFile } from 'node:child_process';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { GatewayError } from '../../../shared/common/gateway-error';
import { busError } from '../../../shared/nats/errors';
import { eventually, gate } from '../../support/helpers';
import { SHOP } from '../nrpc/harness';
import { expectFailure, expectToWork, link, scriptedServer, server, shopOn } from './harness';

const INFO = 'INFO {"version":"2.14.0","max_payload":1024}\r\n';

async function stoppedServer() {
  const { url, stop } = await server();
  await stop();
  return url;
}

/** A call that is received and never answered. */
async function pendingCall(connection) {
  const arrived = gate();
  connection.subscribe(`${SHOP}.count`, { callback: arrived.open });
  const outcome = shopOn(connection)
    .count({}, { timeoutMs: Infinity })
    .catch((error) => error);
  await arrived;
  return { outcome };
}

test('the first server is preferred, and tells its max_payload', async () => {
  const [first, second] = [await server('max_payload: 4096'), await scriptedServer()];
  expect(await link([first.url, second.address])).toMatchObject({ server: first.url, maxPayload: 4096 });
});

test('servers that are down, refuse us or stay silent are skipped, and their sockets closed', async () => {
  const [live, strict, silent] = [
    await server(),
    await server('authorization { token: t0ken }'),
    await scriptedServer(),
  ];
  const connection = await link(
    [await stoppedServer(), strict.url, silent.address, live.url],
    {},
    { timeoutMs: 600_000 },
  );
  expect(connection.server).toBe(live.url);
  await expectToWork(connection);
  await eventually(() => expect([silent.accepted, silent.open.size]).toEqual([1, 0]));
});

test('when all fail, each is named with its own reason', async () => {
  const [strict, ssh] = [
    await server('authorization { token: t0ken }'),
    await scriptedServer('SSH-2.0-OpenSSH\r\n'),
  ];
  const down = await stoppedServer();
  const reasons = `${down}: connection refused; ${strict.url}: the log-in was refused.*; nats://${ssh.address}: .* not a NATS server`;
  await expectFailure(link([down, strict.url, ssh.address]), 'unauthenticated', reasons);
});

test('a full server gives its reason', async () => {
  const { url } = await server('max_connections: 1');
  await link(url);
  await expectFailure(link(url), 'unavailable', /maximum connections exceeded/);
});

test.each([
  ['before its greeting', 'nats', ''],
  ['after its greeting', 'nats', INFO],
  ['in the TLS handshake', 'tls', 'INFO {"tls_required":true}\r\n'],
  ['in the WebSocket handshake', 'ws', ''],
  ['in the TLS handshake of a WebSocket', 'wss', ''],
])('a server that goes silent %s is a timeout that leaves no socket', async (_, scheme, greeting) => {
  const silent = await scriptedServer(greeting);
  await expectFailure(
    link(`${scheme}://${silent.address}`, {}, { timeoutMs: 200 }),
    'timeout',
    /no answer in 0.2 s$/,
  );
  await eventually(() => expect([silent.accepted, silent.open.size]).toEqual([1, 0]));
});

test("an abort gives the signal's reason and leaves no socket", async () => {
  const silent = await scriptedServer();
  const controller = new AbortController();
  const connecting = link(silent.address, {}, { signal: controller.signal });
  await eventually(() => expect(silent.accepted).toBe(1));
  controller.abort(new GatewayError('cancelled', 'enough'));
  await expectFailure(connecting, 'cancelled', /^enough$/);
  await eventually(() => expect(silent.open.size).toBe(0));
});

test.each([
  ['SIGKILL', /the server closed the connection/],
  ['SIGSTOP', /the server was silent for 1.5 s/],
])('after %s of the server, the link closes and pending calls fail', async (signal, reason) => {
  const { url, pid } = await server();
  const connection = await link(url, {}, { pingIntervalMs: 500 });
  const { outcome } = await pendingCall(connection);
  process.kill(pid, signal);

  expect(await outcome).toMatchObject({ code: 'disconnected' });
  expect(busError(await outcome, 'asking').message).toMatch(reason);
  expect(connection.isClosed()).toBe(true);
  await expect(connection.flush()).rejects.toThrow(`lost the connection to NATS at ${url}`);
});

test('a WebSocket gives the same reasons', async () => {
  const { websocketPort, pid } = await server(
    'max_connections: 1\nwebsocket { listen: "127.0.0.1:-1", no_tls: true }',
  );
  const url = `ws://127.0.0.1:${websocketPort}`;
  const connection = await link(url);
  await expectFailure(link(url), 'unavailable', /maximum connections exceeded/i);
  process.kill(pid, 'SIGKILL');
  expect((await connection.closed()).message).toMatch(/the server closed the connection$/);
});

test('a flush and a drain end when the link is lost', async () => {
  // A real server may still answer in the moment that a signal takes to stop it.
  const mute = await scriptedServer(`${INFO}PONG\r\n`);
  const connection = await link(mute.address);
  const subscription = connection.subscribe('a', { callback() {} });
  const [flushing, draining] = [connection.flush(), subscription.drain()];
  for (const socket of mute.open) socket.destroy();
  await expectFailure(flushing, 'unavailable', /^lost the connection/);
  await draining;
  expect(() => connection.publish('a', Buffer.of())).toThrow(/^lost the connection/);
});

test('a message that arrives slowly counts as life, though no pong can pass it', async () => {
  const slow = await scriptedServer(INFO);
  const connecting = link(slow.address, {}, { pingIntervalMs: 100 });
  await eventually(() => expect(slow.received).toContain('PING'));
  const [socket] = slow.open;
  socket.write('PONG\r\nMSG a 1 1000000\r\n');
  socket.on('data', () => socket.write(Buffer.alloc(2000)));
  socket.setNoDelay();
  const connection = await connecting;
  await eventually(() => expect(slow.received.split('PING').length).toBeGreaterThan(8));
  expect(connection.isClosed()).toBe(false);
  socket.destroy();
});

test('a server that breaks the protocol loses the link at once', async () => {
  const libraryLog = jest.spyOn(console, 'log').mockImplementation(() => {});
  const broken = await scriptedServer(`${INFO}PONG\r\n`);
  const connection = await link(broken.address);
  for (const socket of broken.open) socket.write('nonsense\r\n');
  expect(await connection.closed()).toMatchObject({
    code: 'unavailable',
    message: expect.stringMatching(/broke the NATS protocol$/),
  });
  libraryLog.mockRestore();
});

test('close delivers what was published', async () => {
  const { url } = await server();
  const [sender, receiver] = [await link(url), await link(url)];
  let received = 0;
  receiver.subscribe('a', { callback: (_, { data }) => (received += data.length) });
  await receiver.flush();
  for (let n = 0; n < 20; n++) sender.publish('a', Buffer.alloc(500_000));
  await sender.close();
  await receiver.flush();
  expect([received, await sender.closed()]).toEqual([10_000_000, undefined]);
});

test('nothing keeps a process alive once its links are closed', async () => {
  const [{ url }, silent] = [await server(), await scriptedServer()];
  const script = `
    const { connectNats } = require('./shared/nats/connect');
    const settings = (...servers) => ({ servers, tls: {} });
    (async () => {
      await connectNats(settings('${silent.address}'), { timeoutMs: 50 }).catch(() => {});
      const link = await connectNats(settings('${silent.address}', '${url}'), { timeoutMs: 600000 });
      await link.close();
      console.log('closed');
    })();`;
  const options = { cwd: join(__dirname, '../../..'), timeout: 50_000 };
  expect((await promisify(execFile)(process.execPath, ['-r', 'tsx/cjs', '-e', script], options)).stdout).toBe(
    'closed\n',
  );
});
