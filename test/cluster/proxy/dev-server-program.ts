// What a user might start in a sandbox: a page, a WebSocket and a few streams. It listens on $HOST and $PORT.
import { spawn } from 'node:child_process';
import { createHash } from 'node:crypto';
import { createServer } from 'node:http';
import { hostname } from 'node:os';
import { WebSocketServer } from 'ws';

const PAGE = `<!doctype html><title>Preview</title><p id="news"></p><script>
  new WebSocket('ws://' + location.host + '/hmr').onmessage = ({ data }) => (news.textContent = data);
</script>`;

const server = createServer(async (request, response) => {
  switch (request.url) {
    case '/events':
      response.writeHead(200, { 'content-type': 'text/event-stream' }).flushHeaders();
      return server.once('news', () => response.write('data: news\n\n'));
    case '/publish':
      return response.end(String(server.emit('news')));
    case '/echo':
      return request.pipe(response);
    case '/digest': {
      const hash = createHash('md5');
      for await (const chunk of request) hash.update(chunk);
      return response.end(hash.digest('hex'));
    }
    case '/early':
      return response.writeHead(413).end('big');
    case '/early-and-close':
      return response.writeHead(413, { connection: 'close', 'content-length': 3 }).end('big');
    case '/unframed':
      return request.socket.end('HTTP/1.0 200 OK\r\n\r\nwhole');
    case '/unframed-half':
      return request.socket.write('HTTP/1.0 200 OK\r\n\r\nhalf');
    case '/unframed-dying':
      // These are the steps of a container's death, slowed down. The connection closes first, then the listening
      // socket, which nothing accepts from meanwhile, and the kubelet's report comes last.
      spawn('sh', ['-c', 'sleep 1.5; kill 1'], { stdio: 'ignore' });
      request.socket.write('HTTP/1.0 200 OK\r\n\r\nhalf');
      request.socket.destroy();
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 100);
      return process.kill(process.pid, 'SIGKILL');
    case '/headers':
      return response.end(JSON.stringify(request.headers));
    case '/ok':
      return response.end('ok');
    default:
      return response.setHeader('content-type', 'text/html').end(PAGE);
  }
});
new WebSocketServer({ server }).on('connection', (socket) => {
  socket.on('error', () => {}).on('message', (data) => socket.send(data));
  socket.send(`Hello from ${hostname()}`);
});
server.listen(Number(process.env.PORT), process.env.HOST);
