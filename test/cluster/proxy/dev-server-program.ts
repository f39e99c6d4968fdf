// What a user might start in a sandbox: a page, a WebSocket and a few streams. It listens on $HOST and $PORT.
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
