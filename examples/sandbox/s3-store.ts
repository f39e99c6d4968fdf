// Keeps archives in an S3 bucket. It needs the packages @aws-sdk/client-s3 and @aws-sdk/lib-storage.
//
// A replica that is killed during a large upload leaves its parts behind, so give the bucket a lifecycle rule that
// aborts incomplete uploads after a day.
import type { Readable } from 'node:stream';
import { NoSuchKey, NotFound, S3, type S3ClientConfig } from '@aws-sdk/client-s3';
import { Upload } from '@aws-sdk/lib-storage';
import { archiveName, type Store } from './workspaces.js';

/** A request that gets no answer has to fail. */
const READS = { requestHandler: { connectionTimeout: 5000, socketTimeout: 30_000 } };
/** The next save waits 10 s for one that was told to stop. The library tries again, so the SDK need not. */
const UPLOADS = { requestHandler: { connectionTimeout: 2000, socketTimeout: 7000 }, maxAttempts: 1 };

function ifMissing(error: unknown): undefined {
  if (!(error instanceof NoSuchKey || error instanceof NotFound)) throw error;
}

/** What `config` leaves out, such as the region and the credentials, comes from the SDK's usual sources. */
export function openS3Store(bucket: string, config: S3ClientConfig = {}): Store {
  const client = new S3({ ...READS, ...config });
  const uploader = new S3({ ...UPLOADS, ...config });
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
      await new Upload({
        client: uploader,
        params: { ...objectOf(user), Body: archive },
        queueSize: 1,
      }).done();
    },
    async delete(user) {
      await client.deleteObject(objectOf(user));
    },
  };
}
