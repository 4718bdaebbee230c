// Preload for `node -r`: the server of http-cache-tests would listen on every interface.
'use strict';

const { Server } = require('node:net');

const listen = Server.prototype.listen;
Server.prototype.listen = function (port) {
  return listen.call(this, Number(port), '127.0.0.1');
};
