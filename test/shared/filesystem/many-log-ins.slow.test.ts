import { sshdProgram, startOpenSsh } from '../../support/servers/ssh-servers';
import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { startVsftpd, VSFTPD } from '../../support/servers/vsftpd';
import { describeWith } from '../../support/system-tools';
import { useFilesystems, useServers } from './ssh/open';

const open = useFilesystems();

/** Has 30 actors look for a file at the same moment, and gives their errors. */
async function crowd(...location) {
  const filesystems = await Promise.all(Array.from({ length: 30 }, () => open(...location)));
  const outcomes = await Promise.all(filesystems.map((filesystem) => filesystem.stat('a').catch(String)));
  return outcomes.filter(Boolean);
}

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
