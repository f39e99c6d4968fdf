// Who a request is from. The service does not authenticate anyone. It trusts the header X-User, so put it behind a
// gateway that sets that, and that leaves the header Host as it is.
import { STATUS_CODES, type IncomingMessage } from 'node:http';
import type { Duplex } from 'node:stream';

/** The longest key of a session. */
const MAX_USER_LENGTH = 1024;

/** Returns the user, or else the status with which to refuse the request. */
export function userOf({ headers }: IncomingMessage): string | number {
  const { 'x-user': user, origin, host } = headers;
  if (typeof user !== 'string' || user === '') return 401;
  if (user.length > MAX_USER_LENGTH) return 400;
  // A browser sends the user's cookies with a POST or a WebSocket from any page, a previewed one included.
  const isForeign = origin !== undefined && !(URL.canParse(origin) && new URL(origin).host === host);
  return isForeign ? 403 : user;
}

export function refuseUpgrade(socket: Duplex, status: number): void {
  const close = (): void => void socket.destroy();
  socket
    .on('error', close)
    .end(`HTTP/1.1 ${status} ${STATUS_CODES[status]}\r\nConnection: close\r\n\r\n`, close);
}
