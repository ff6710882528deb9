import numpy as np
class CompressionProbe:
    def __init__(self): self.prev=None; self.rows=[]
    @property
    def frozen_color_share(self): return np.mean(self.rows,0)[2]
    def add(self, number, frame, rect, mask):
        import cv2
        if number%7>1: return
        if self.prev is not None and self.prev[0]==number-1:
            r=self.prev[1]; d=frame.plane(0,r).astype('f4')-self.prev[2]; c=frame.plane(1,r).astype('f4')-self.prev[3]
            d=d[:-1,:-1];c=c[:-1,:-1]
            self.rows.append([(d[mask]==0).mean(),d[mask].std(),(c[mask]==0).mean(),c[mask].std(), (d-cv2.blur(d,(3,3)))[mask].std()])
        self.prev=number,rect,frame.plane(0,rect).astype('f4'),frame.plane(1,rect).astype('f4')
def judge_compression(*a): return 0.0,None
