import { sshdProgram, startGroupExchangeSsh } from '../../../support/servers/ssh-servers';
import { describeWith } from '../../../support/system-tools';
import { describeFilesystem } from '../conformance';
import { on } from './open';

describeWith(sshdProgram, 'openssh-server')('OpenSSH with only group exchange', () => {
  describeFilesystem('sftp', on(startGroupExchangeSsh), { symlinks: true, sweeps: true });
  describeFilesystem(
    'scp',
    on(() => startGroupExchangeSsh({ sftp: false })),
    { symlinks: true, sweeps: true },
  );
});
