import { posix } from 'node:path';
import { PLAIN_FEATURES } from '../filesystem';
import type { Address, Scheme } from '../scheme';
import { endpointOf, SCP_OPTIONS, SFTP_OPTIONS, type SshOptions, validateSsh } from './options';

export const sftpScheme: Scheme<typeof SFTP_OPTIONS> = {
  options: SFTP_OPTIONS,
  features: PLAIN_FEATURES,
  validate: validateSsh,
  identity: (address, options) => identityOf('sftp', address, options),
  async open(address, options, guard) {
    const { SftpFilesystem } = await import('./sftp/sftp-filesystem');
    const { unlockKey } = await import('./unlock-key');
    const usable = await unlockKey(address.setting, options);
    return new SftpFilesystem(identityOf('sftp', address, options), address, usable, guard);
  },
};

export const scpScheme: Scheme<typeof SCP_OPTIONS> = {
  options: SCP_OPTIONS,
  features: PLAIN_FEATURES,
  validate: validateSsh,
  identity: (address, options) => identityOf('scp', address, options),
  async open(address, options, guard) {
    const { ScpFilesystem } = await import('./scp/scp-filesystem');
    const { unlockKey } = await import('./unlock-key');
    const usable = await unlockKey(address.setting, options);
    return new ScpFilesystem(identityOf('scp', address, options), address, usable, guard);
  },
};

/** `~` stands for the login directory. */
function identityOf(scheme: string, address: Address, { basedir }: SshOptions): string {
  const root = basedir.startsWith('/') ? posix.normalize(basedir) : `/~/${posix.normalize(basedir)}`;
  const server = `${address.user ?? ''}@${endpointOf(address).toLowerCase()}`;
  return `${scheme}://${server}${root.replace(/(\/\.)?\/?$/, '')}`;
}
