import { sshdProgram, startOpenSsh } from '../../support/servers/ssh-servers';
import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { startVsftpd, VSFTPD } from '../../support/servers/vsftpd';
import { describeWith } from '../../support/system-tools';
import { guardLogIns } from '../../../shared/gateway/log-in-waits';
import { startScriptedSsh } from '../../support/servers/ssh-scripted';
import { locationOf, useFilesystems, useServers } from './ssh/open';

const open = useFilesystems();

/** Has 30 actors look for a file at the same moment, and gives their errors. */
async function crowd(...location) {
  const filesystems = await Promise.all(Array.from({ length: 30 }, () => open(...location)));
  const outcomes = await Promise.all(filesystems.map((filesystem) => filesystem.stat('a').catch(String)));
  return outcomes.filter(Boolean);
}

describe('a password that is refused just after a good log-in', () => {
  const scripted = useServers(startScriptedSsh);

  /** Has one actor log in, and 20 more after `change`. */
  async function refuseCrowd(location, change) {
    // The good log-in stays recent, however slow the machine.
    const now = jest.spyOn(Date, 'now').mockReturnValue(Date.now());
    const [first, ...others] = await Promise.all(
      Array.from({ length: 21 }, () => location.open(guardLogIns(location))),
    );
    await first.stat('a');
    change();
    const codes = await Promise.all(
      others.map((filesystem) => filesystem.stat('a').catch(({ code }) => code)),
    );
    await Promise.all([first, ...others].map((filesystem) => filesystem.close()));
    now.mockRestore();
    expect(codes).toEqual(Array(20).fill('unauthenticated'));
  }

  test('is not tried by the SSH log-ins in the queue', async () => {
    let [isRefusing, refusals] = [false, 0];
    const server = await scripted({
      authenticate(context) {
        if (context.method !== 'password') return context.reject(['password']);
        if (!isRefusing) return context.accept();
        refusals++;
        context.reject(['password']);
      },
    });
    await refuseCrowd(locationOf(server), () => (isRefusing = true));
    expect(refusals).toBeLessThanOrEqual(4);
  });

  describeWith(VSFTPD, 'vsftpd')('over FTP', () => {
    const start = useServers(startVsftpd);

    test('is not tried by the log-ins in the queue', async () => {
      const server = await start();
      const port = Number(new URL(server.url).port);
      let [isRefusing, refusals] = [false, 0];
      const front = createServer((client) => {
        client.on('error', () => {});
        if (!isRefusing) return client.pipe(connect(port, '127.0.0.1').on('error', () => {})).pipe(client);
        client.write('220 Hello\r\n');
        client.on('data', (line) => {
          if (/^PASS/.test(line)) refusals++;
          client.write(/^USER/.test(line) ? '331 Password\r\n' : '530 Login incorrect.\r\n');
        });
      });
      await once(front.listen(0, '127.0.0.1').unref(), 'listening');
      const url = server.url.replace(`:${port}`, `:${front.address().port}`);
      await refuseCrowd(locationOf(server, {}, url), () => (isRefusing = true));
      front.close();
      expect(refusals).toBeLessThanOrEqual(4);
    });
  });
});

describeWith(sshdProgram, 'openssh-server')('OpenSSH with its default MaxStartups', () => {
  const start = useServers(startOpenSsh);

  test.each(['sftp', 'scp'])('drops none of 30 actors over %s', async (scheme) => {
    const server = await start({ sftp: scheme === 'sftp', maxStartups: '10:30:100' });
    expect(await crowd(server)).toEqual([]);
    expect(server.log()).not.toContain('MaxStartups');
  });
});

describeWith(VSFTPD, 'vsftpd')('vsftpd', () => {
  const start = useServers(startVsftpd);

  test('sees at most four of 30 actors that have yet to log in', async () => {
    const server = await start();
    const port = Number(new URL(server.url).port);
    let [pending, most] = [0, 0];
    const counter = createServer((client) => {
      most = Math.max(most, ++pending);
      const upstream = connect(port, '127.0.0.1').on('data', (reply) => /^230 /m.test(reply) && pending--);
      for (const socket of [client, upstream]) socket.on('error', () => {});
      client.pipe(upstream).pipe(client);
    });
    await once(counter.listen(0, '127.0.0.1').unref(), 'listening');
    const errors = await crowd(server, {}, server.url.replace(`:${port}`, `:${counter.address().port}`));
    counter.close();
    expect(errors).toEqual([]);
    expect(most).toBeLessThanOrEqual(4);
  });
});
