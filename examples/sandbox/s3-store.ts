// Keeps archives in an S3 bucket. It needs the packages @aws-sdk/client-s3 and @aws-sdk/lib-storage.
//
// A replica that is killed during a large upload leaves its parts behind, so give the bucket a lifecycle rule that
// aborts incomplete uploads after a day.
import type { Readable } from 'node:stream';
import { NoSuchKey, NotFound, S3, type S3ClientConfig } from '@aws-sdk/client-s3';
import { Upload } from '@aws-sdk/lib-storage';
import { archiveName, type Store } from './workspaces.js';

/** A save that hangs is not tried again, so a request that gets no answer has to fail. */
const TIMEOUTS = { connectionTimeout: 5000, socketTimeout: 30_000 };

function ifMissing(error: unknown): undefined {
  if (!(error instanceof NoSuchKey || error instanceof NotFound)) throw error;
}

/** What `config` leaves out, such as the region and the credentials, comes from the SDK's usual sources. */
export function openS3Store(bucket: string, config: S3ClientConfig = {}): Store {
  const client = new S3({ requestHandler: TIMEOUTS, ...config });
  const objectOf = (user: string): { Bucket: string; Key: string } => ({
    Bucket: bucket,
    Key: archiveName(user),
  });

  return {
    has: async (user) => (await client.headObject(objectOf(user)).catch(ifMissing)) !== undefined,
    async get(user, abortSignal) {
      const found = await client.getObject(objectOf(user), { abortSignal }).catch(ifMissing);
      return found?.Body as Readable | undefined;
    },
    // An abort fails the stream, and with it the upload. The SDK's own abort would return with a request in flight,
    // which could then land on top of the next save.
    async put(user, archive) {
      await new Upload({ client, params: { ...objectOf(user), Body: archive }, queueSize: 1 }).done();
    },
    async delete(user) {
      await client.deleteObject(objectOf(user));
    },
  };
}
