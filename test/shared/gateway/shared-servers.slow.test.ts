import { once } from 'node:events';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { emitterActor, folderAt, startRig, type Rig } from '../../support/rig';
import { createFtpCertificates } from '../../support/servers/ftp-server';
import { createSshKey } from '../../support/servers/ssh-keys';
import { sshdProgram, startOpenSsh } from '../../support/servers/ssh-servers';
import { startVsftpd, VSFTPD } from '../../support/servers/vsftpd';
import { describeWith } from '../../support/system-tools';

let rig: Rig, state;
beforeAll(async () => (rig = await startRig()));
beforeEach(() => (state = folderAt(join(rig.directory, `state-${expect.getState().currentTestName}`))));
afterAll(() => rig.stop());

/** Polls two emitters of one account at once, and checks that each error names only its own settings. */
async function errorsOf({ url, options }, changed) {
  const keys = Object.entries({ ...options, ...changed }).map(([name, value]) => [`source.${name}`, value]);
  const settings = (glob) => ({
    source: url + glob,
    ...Object.fromEntries(keys),
    ...state.settings('state'),
  });
  const { pollers } = await rig.sources(settings('*.a'), { in2: emitterActor(settings('*.b')) });
  const summaries = await Promise.all(pollers.map((poller) => poller.poll(rig.call)));
  const messages = summaries.map(({ errors: [{ message }] }) => message);
  const named = messages.map((message) => [...new Set(message.match(/actors\.\w+/g))]);
  expect(named).toEqual([['actors.in'], ['actors.in2']]);
  return messages;
}

function expectNoWait(messages, cause) {
  expect(messages).toEqual([expect.stringMatching(cause), expect.stringMatching(cause)]);
  expect([
    messages.join().includes('next try'),
    state.names().filter((name) => name.startsWith('log-in')),
  ]).toEqual([false, []]);
}

const WAITING = [expect.stringContaining('next try'), expect.stringContaining('next try')];

describeWith(sshdProgram, 'openssh-server')('two actors on one OpenSSH server', () => {
  test.each([true, false])(
    'a changed host key starts no wait, and a refused key does (sftp: %s)',
    async (sftp) => {
      const server = await rig.teardown.own(startOpenSsh({ sftp }));
      const stranger = createSshKey();
      expectNoWait(await errorsOf(server, { 'host-pubkey': stranger.publicKey }), /source.host-pubkey/);
      expect(await errorsOf(server, { 'private-key': stranger.privateKey })).toEqual(WAITING);
    },
  );
});

describeWith(VSFTPD, 'vsftpd')('two actors on one vsftpd', () => {
  test.each(['explicit', 'implicit'])(
    'a changed certificate starts no wait, and a refused password does (%s)',
    async (tls) => {
      const server = await rig.teardown.own(startVsftpd({ tls }));
      const { certificate } = await createFtpCertificates();
      expectNoWait(await errorsOf(server, { 'host-cert': certificate }), /source.host-cert/);
      expect(await errorsOf(server, { password: 'a-stale-password' })).toEqual(WAITING);
    },
  );

  test('a server that has lost its TLS starts no wait', async () => {
    const server = await rig.teardown.own(startVsftpd());
    const { certificate } = await createFtpCertificates();
    const secure = { ...server, url: server.url.replace('ftp:', 'ftps:') };
    expectNoWait(
      await errorsOf(secure, { 'tls-mode': 'explicit', 'host-cert': certificate }),
      /asks for TLS/,
    );
  });
});

test("a silent server's timeout names each actor's own setting", async () => {
  const server = createServer((socket) => socket.on('error', () => undefined).resume()).listen(
    0,
    '127.0.0.1',
  );
  rig.teardown.add(async () => server.close());
  await once(server, 'listening');
  const url = `sftp://me:a-password@127.0.0.1:${server.address().port}/`;
  const options = { 'host-pubkey': createSshKey().publicKey, timeout: '200ms' };
  expectNoWait(await errorsOf({ url, options }, {}), /source.timeout/);
});
