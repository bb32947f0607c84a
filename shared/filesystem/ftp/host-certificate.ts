import { X509Certificate } from 'node:crypto';
import { GatewayError } from '../../common/gateway-error';
import type { Address } from '../scheme';
import { inLogInTurn } from '../support/log-in-turns';
import { destinationOf, dial, greet, type Security, tunnelTo } from './dial';
import { HostTrust } from './host-trust';
import type { FtpsOptions } from './options';

export interface HostCertificate {
  pem: string;
  /** SHA-256, as `AB:CD:…`. */
  fingerprint: string;
  /** Whether `host-cert: system` would accept it. */
  isPublic: boolean;
}

/** The certificate that an FTPS server shows, unverified, for a person to confirm. Does not log in. */
export async function fetchHostCertificate(
  address: Address,
  options: Partial<FtpsOptions> = {},
  signal?: AbortSignal,
): Promise<HostCertificate> {
  const destination = destinationOf(address, options);
  const name = options['tls-servername'] ?? address.host;
  let shown: Buffer = Buffer.alloc(0);
  let isPublic = false;
  const security: Security = {
    connectionOptions: new HostTrust(destination, name, { ...options, 'host-cert': 'system' })
      .connectionOptions,
    verify: (socket) => {
      shown = socket.getPeerCertificate().raw;
      isPublic = socket.authorized;
    },
  };
  return inLogInTurn(destination, signal, async () => {
    const control = dial(destination, await tunnelTo(destination, signal), security);
    try {
      await greet(control, destination, security);
      const certificate = new X509Certificate(shown);
      return { pem: certificate.toString(), fingerprint: certificate.fingerprint256, isPublic };
    } catch (error) {
      throw GatewayError.from(error, 'unavailable');
    } finally {
      control.destroy(new GatewayError('cancelled', 'the connection was closed'));
    }
  });
}
